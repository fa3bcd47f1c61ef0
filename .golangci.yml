version: "2"

run:
  tests: true
  timeout: 20m

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocheckcompilerdirectives
    - makezero
    - nilerr
    - nolintlint
    - reassign
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        bun:
          files: ["$all", "!**/storage/*.go", "!**/storage/**/*.go"]
          deny:
            - pkg: github.com/uptrace/bun
              desc: only storage writes queries
        fosite:
          files:
            - $all
            - "!**/provider/*.go"
            - "!**/provider/**/*.go"
            - "!**/handlers/oauth/*.go"
          deny:
            - pkg: github.com/ory/fosite
              desc: only provider and handlers/oauth know fosite
        jose:
          deny:
            - pkg: github.com/go-jose/go-jose/v3
              desc: use go-jose/v4; v3 is here only because fosite needs it
        verifier:
          list-mode: strict
          files: ["**/verifier/*.go", "**/verifier/**/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/go-jose/go-jose/v4
            - github.com/latchkey/latchkey/verifier
        rules:
          files:
            - "**/internal/**/*.go"
            - "**/keys/*.go"
            - "**/storage/*.go"
            - "!**/internal/server/*.go"
          deny:
            - pkg: github.com/latchkey/latchkey/handlers
              desc: the rules are free of HTTP; internal/server does the wiring
            - pkg: github.com/latchkey/latchkey/provider
              desc: the rules are free of fosite; internal/server does the wiring
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^testing\.(T|B|F|TB|common)\.Skip(f|Now)?$
          msg: call testdb.Skip, which reports the skip and fails under CI=true
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-keys-type
        - name: dot-imports
        - name: error-naming
        - name: error-return
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: unreachable-code
        - name: var-naming
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/latchkey/latchkey

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
