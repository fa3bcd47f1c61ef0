GO ?= go
GOLANGCI_LINT_VERSION := v2.15.0
# The version is part of the path, so changing the pin installs the new one.
TOOLS := $(CURDIR)/bin/tools/$(GOLANGCI_LINT_VERSION)
GOLANGCI_LINT ?= $(TOOLS)/golangci-lint

PACKAGES ?= ./...
# The conformance suite builds a binary that Go's test cache cannot see.
TEST_FLAGS := -count=1 -timeout=30m $(if $(filter 1,$(RACE)),-race)

.PHONY: build run test lint bench bench-growth pgo bench-lint

## build: compile bin/latchkey
build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/latchkey ./cmd/latchkey

## run: serve on embedded SQLite, with the data in ./data
run: build
	@exec bin/latchkey serve

## test: run every test that this machine can; RACE=1 adds the race detector
test:
	@skipped=$$(mktemp) || exit; trap 'rm -f "$$skipped"' EXIT; \
	TEST_SKIP_LOG="$$skipped" $(GO) test $(TEST_FLAGS) $(PACKAGES); status=$$?; \
	if [ -s "$$skipped" ]; then \
		echo "Skipped (number of tests, reason):"; sort "$$skipped" | uniq -c; \
	else \
		echo "Nothing was skipped."; \
	fi; \
	exit $$status

.PHONY: test-pgbouncer fuzz

## test-pgbouncer: run the conformance tests on Postgres through PgBouncer in transaction mode
test-pgbouncer:
	@PATH="$$PATH:/usr/sbin" command -v pgbouncer >/dev/null || { echo "Install pgbouncer first."; exit 1; }
	CI= TEST_PGBOUNCER=1 $(GO) test -count=1 -timeout=30m $$($(GO) list ./conformance/... | grep -v /browser)

FUZZ_TIME ?= 5s

## fuzz: run every fuzz target for FUZZ_TIME
fuzz:
	@set -e; for dir in $$($(GO) list -f '{{.Dir}}' $(PACKAGES)); do \
		for target in $$(cat "$$dir"/*_test.go 2>/dev/null | sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p'); do \
			echo "$$target"; \
			$(GO) test -run='^$$' -fuzz="^$$target\$$" -fuzztime=$(FUZZ_TIME) -fuzzminimizetime=1s "$$dir"; \
		done; \
	done

.PHONY: dist

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64

## dist: build a static binary for each of PLATFORMS into dist/, with checksums
dist:
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; echo "$$platform"; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch $(GO) build -trimpath -ldflags "-s -w -X main.release=$(VERSION)" \
			-o "dist/latchkey-$(VERSION)-$$os-$$arch$$(GOOS=$$os $(GO) env GOEXE)" ./cmd/latchkey; \
	done
	cd dist && { sha256sum latchkey-* 2>/dev/null || shasum -a 256 latchkey-*; } > SHA256SUMS

## lint: run the pinned golangci-lint, installing it under bin/ the first time
lint: $(filter $(TOOLS)/%,$(GOLANGCI_LINT))
	$(GOLANGCI_LINT) run $(PACKAGES)

$(TOOLS)/golangci-lint:
	GOBIN="$(TOOLS)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

## bench: compare Latchkey with Ory Hydra and a floor; BENCH=-h lists the flags
bench:
	$(GO) -C bench run . $(BENCH)

## bench-growth: measure at 100,000 and 1,000,000 users
bench-growth:
	$(GO) -C bench run . -growth $(BENCH)

## pgo: record cmd/latchkey/default.pgo, which guides every later build
pgo:
	$(GO) -C bench run . -servers latchkey -pgo cmd/latchkey/default.pgo $(BENCH)

## bench-lint: vet and lint the benchmark, without compiling Hydra
bench-lint: $(filter $(TOOLS)/%,$(GOLANGCI_LINT))
	$(GO) vet -tags profile ./cmd/latchkey
	cd bench && $(GO) vet ./... && $(GOLANGCI_LINT) run ./...
