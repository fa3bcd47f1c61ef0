GO ?= go
GOLANGCI_LINT_VERSION := v2.15.0
# The version is part of the path, so changing the pin installs the new one.
TOOLS := $(CURDIR)/bin/tools/$(GOLANGCI_LINT_VERSION)
GOLANGCI_LINT ?= $(TOOLS)/golangci-lint
TRAEFIK_VERSION := 3.7.1
TRAEFIK := bin/tools/traefik-$(TRAEFIK_VERSION)/bin/traefik

PACKAGES ?= ./...
# The slowest packages start first, so that none of them runs alone at the end.
TEST_ORDER = $(if $(filter ./... ./conformance/...,$(PACKAGES)), \
	$(addprefix ./conformance/,database browser pages upstreams operations))

# Tests often wait, so run one more package than there are cores. Many more would starve the servers of CPU.
ONE_MORE_JOB = -p $$(($$(getconf _NPROCESSORS_ONLN) + 1))

# The tests and their binary use the flags of `make build`, so that each package compiles only once.
# conformance/harness/binary.go repeats these flags. RACE=1 differs because the race detector needs cgo.
ifeq ($(RACE),1)
# By default the race detector sleeps for a second when each test program exits.
TEST_GO := GORACE=atexit_sleep_ms=0 $(GO)
# The race detector skips SQLite's translated C, the arithmetic of bcrypt and RSA, and the parser with which the tests
# read /openapi.json. They share no Go memory and are slow to check.
# Do not list a package that uses sync.Map or atomic.Pointer: its unchecked copy of those types causes false race
# reports.
UNCHECKED := modernc.org/sqlite/lib golang.org/x/crypto/blowfish crypto/internal/fips140/bigmod \
	go.yaml.in/yaml/v4/internal/libyaml
TEST_MODE := -race $(foreach package,$(UNCHECKED),-gcflags='$(package)=-race=false -d=checkptr=0')
TEST_LDFLAGS := -w
else
TEST_GO := CGO_ENABLED=0 $(GO)
TEST_MODE := -trimpath
TEST_JOBS = $(ONE_MORE_JOB)
# On SQLite, the tests' binary retries every transaction. docs/testing.md says why.
TEST_LDFLAGS := -w -X github.com/latchkey/latchkey/storage.rerunTransactions=yes
endif
BUILT_FOR_TESTS := $(CURDIR)/bin/test/latchkey$(filter -race,$(TEST_MODE))

WITH_BINARY = TEST_BINARY="$(abspath $(or $(TEST_BINARY),$(BUILT_FOR_TESTS)))"

# All packages share one binary and one Postgres. -count=1 is needed because Go's test cache does not track Postgres.
# -vet=off saves time, because `make lint` runs vet.
GO_TEST = $(WITH_BINARY) $(TEST_GO) run $(TEST_MODE) ./internal/testkit/withpostgres \
	$(GO) test $(TEST_MODE) -count=1 -vet=off $(TEST_JOBS) -timeout=30m $(TEST_FLAGS)

.PHONY: build help run test test-binary test-short lint bench bench-growth pgo bench-lint

BINARY = bin/latchkey
# netgo and osusergo keep DNS and user lookups in Go, as in the default build. A static glibc cannot do all of them.
OPENSSL_TAGS := openssl,netgo,osusergo
# The linker warns about dlopen and two lookup functions. They are in parts of libcrypto that Latchkey never calls.
STATIC_FLAGS = $(if $(filter 1,$(STATIC)),-extldflags "-static $(shell pkg-config --static --libs libcrypto)")

## build: compile bin/latchkey; OPENSSL=1 signs RS256 with libcrypto, and STATIC=1 then links libcrypto statically
build:
ifeq ($(OPENSSL),1)
	CGO_ENABLED=1 $(GO) build -trimpath -tags '$(OPENSSL_TAGS)$(EXTRA_TAGS:%=,%)' \
		-ldflags '$(LINK_FLAGS) $(STATIC_FLAGS)' -o $(BINARY) ./cmd/latchkey
else
	CGO_ENABLED=0 $(GO) build -trimpath $(EXTRA_TAGS:%=-tags %) $(if $(LINK_FLAGS),-ldflags '$(LINK_FLAGS)') \
		-o $(BINARY) ./cmd/latchkey
endif

## help: list these targets
help:
	@sed -n 's/^## //p' $(MAKEFILE_LIST) | awk -F ': ' '{ printf "%-16s%s\n", $$1, substr($$0, length($$1) + 3) }'

## run: serve on embedded SQLite, with the data in ./data
run: build
	@exec bin/latchkey serve

test-binary:
	$(if $(TEST_BINARY),,$(TEST_GO) build -buildvcs=false -ldflags="$(TEST_LDFLAGS)" $(TEST_MODE) -o "$(BUILT_FOR_TESTS)" ./cmd/latchkey)

## test: run every test that this machine has the programs for; RACE=1 adds the race detector
test: test-binary
	@skipped=$$(mktemp) || exit; trap 'rm -f "$$skipped"' EXIT; \
	TEST_SKIP_LOG="$$skipped" TEST_POOLED="$(notdir $(POOLED_BY_MAKE_TEST))" \
		$(GO_TEST) $(TEST_ORDER) $(PACKAGES); status=$$?; \
	if [ -s "$$skipped" ]; then \
		echo "Skipped (number of tests, reason):"; sort "$$skipped" | uniq -c; \
	else \
		echo "Nothing was skipped."; \
	fi; \
	exit $$status

SHORT_SUBJECTS ?= oauth

## test-short: run the unit tests and the conformance folders in SHORT_SUBJECTS, on SQLite only
test-short: test-binary
	@$(WITH_BINARY) $(TEST_GO) test $(TEST_MODE) -short $(TEST_FLAGS) \
		$(SHORT_SUBJECTS:%=./conformance/%) $$($(GO) list ./... | grep -v /conformance)
	@echo "Left out: Postgres, and all of conformance/ but: $(SHORT_SUBJECTS)."

.PHONY: test-tools test-race test-pgbouncer openssl-binary test-openssl fuzz

## test-tools: install the third-party programs that tests need, except Debian packages
test-tools:
	cd conformance/node && npm ci
	cd sdk/js && npm ci
	cd examples/multi-tenant && npm ci
	CGO_ENABLED=0 GOBIN="$(CURDIR)/bin/tools" $(GO) install -trimpath github.com/oauth2-proxy/oauth2-proxy/v7@v7.15.6
	@if [ -x $(TRAEFIK) ] || command -v micromamba >/dev/null; then \
		$(MAKE) -s $(TRAEFIK) && ln -sf "$(CURDIR)/$(TRAEFIK)" bin/tools/traefik; \
	elif ! command -v traefik >/dev/null; then \
		echo "Install micromamba, which gets Traefik from conda-forge, or put traefik $(TRAEFIK_VERSION) on PATH."; \
		exit 1; \
	fi

$(TRAEFIK):
	micromamba create -q -y -p "$(CURDIR)/$(@:/bin/traefik=)" \
		--override-channels -c conda-forge traefik=$(TRAEFIK_VERSION)

# This matches code that starts a goroutine, or calls a helper that sends requests or starts replicas concurrently.
CONCURRENT := go func|[.]Go[(]|Together[(]|newCrowd[(]
TEST_FILES = $(wildcard conformance/*/*_test.go)

# $(call functions_in,FILES,PATTERN) lists, as FILE/NAME, the functions in FILES whose code matches PATTERN.
functions_in = $(sort $(shell awk '/^func / { name = $$2; sub(/[^A-Za-z0-9_].*/, "", name) } \
	/$(2)/ { print FILENAME "/" (name == "" ? "-" : name) }' $(1)))
tests_among = $(foreach function,$(1),$(if $(filter Test%,$(notdir $(function))),$(function)))
files_of = $(wildcard $(1:%=conformance/%/*_test.go))
tests_in = $(call tests_among,$(call functions_in,$(1),^func))
parents_of = $(sort $(patsubst %/,%,$(dir $(1))))

CONCURRENT_CODE = $(call functions_in,$(TEST_FILES),$(CONCURRENT))
CONCURRENT_TESTS = $(call tests_among,$(CONCURRENT_CODE))
# These files have concurrent code in a helper, which any of their tests may call. In apache_test.go, that code only
# waits for Apache.
CONCURRENT_HELPER_FILES = $(filter-out %/browser/apache_test.go, \
	$(call parents_of,$(filter-out $(CONCURRENT_TESTS),$(CONCURRENT_CODE))))
# A connection pooler affects locks and per-connection state. The concurrent tests, migrations and bulk commands rely on
# both.
POOLER_TESTS = $(CONCURRENT_TESTS) $(call tests_in,$(CONCURRENT_HELPER_FILES) $(call files_of,admin configs) \
	$(BOTH_WAYS_FILES))
# These always run without a pooler too. They test connections, temporary tables and prepared statements, which work
# differently there.
BOTH_WAYS_FILES = $(call files_of,database imports operations) conformance/oauth/codes_test.go

# With SPLIT=1, which CI uses, test, test-race and test-pgbouncer leave out most of what another of them does.
# docs/testing.md has the table.
ifeq ($(SPLIT),1)
POOLED_BY_MAKE_TEST = $(filter-out $(addsuffix /%,$(BOTH_WAYS_FILES)),$(POOLER_TESTS))
RACE_ENV := TEST_RESPONSE_CHECKS=off
RACE_SKIP := -skip='/^sqlite$$'
endif

# $(call only,TESTS) returns the `go test` arguments that run TESTS. It names no other package, to save linking it.
only = -run="^($$(echo $(sort $(notdir $(1))) | tr ' ' '|'))$$" \
	$(call slowest_first,$(addprefix ./,$(call parents_of,$(call parents_of,$(1)))))
slowest_first = $(filter $(1),$(TEST_ORDER)) $(1)

## test-race: run the unit tests and the concurrent conformance tests with the race detector
ifeq ($(RACE),1)
test-race: test-binary
	@$(GO_TEST) $(ONE_MORE_JOB) $$($(GO) list ./... | grep -v /conformance)
	@$(RACE_ENV) $(GO_TEST) $(RACE_SKIP) $(call only,$(CONCURRENT_TESTS))
else
test-race: test-binary
	@CGO_ENABLED=1 TEST_SETUP_BINARY="$(abspath $(or $(TEST_BINARY),$(BUILT_FOR_TESTS)))" \
		$(MAKE) --no-print-directory test-race RACE=1
endif

## test-pgbouncer: run the conformance tests that pooling can affect, behind PgBouncer in transaction mode
test-pgbouncer: test-binary
	@PATH="$$PATH:/usr/sbin" command -v pgbouncer >/dev/null || { echo "Install pgbouncer first."; exit 1; }
	@CI= TEST_PGBOUNCER=1 $(GO_TEST) $(call only,$(filter-out $(POOLED_BY_MAKE_TEST),$(POOLER_TESTS)))

OPENSSL_BINARY := bin/test/latchkey-openssl

openssl-binary:
	$(MAKE) -s build OPENSSL=1 STATIC=1 LINK_FLAGS='-s -w' BINARY=$(OPENSSL_BINARY)

## test-openssl: lint and test the OpenSSL signer, and run code flows on the image's OpenSSL build
test-openssl: openssl-binary $(filter $(TOOLS)/%,$(GOLANGCI_LINT))
	$(OPENSSL_BINARY) version | grep 'signs RS256 with OpenSSL'
	CGO_ENABLED=1 $(GO) vet -trimpath -tags $(OPENSSL_TAGS) ./keys/...
	CGO_ENABLED=1 $(GOLANGCI_LINT) run --build-tags $(OPENSSL_TAGS) ./keys/...
	CGO_ENABLED=1 $(GO) test -trimpath -tags $(OPENSSL_TAGS) -vet=off -run RS256 ./keys
	CGO_ENABLED=1 $(GO) test -race -tags openssl -vet=off ./keys/libcrypto
	@$(MAKE) -s test TEST_BINARY=$(OPENSSL_BINARY) PACKAGES='./conformance/operations ./conformance/tokens' \
		TEST_FLAGS="-run 'EmptyRoot|RS256Signer|KeysRotateOnRequest|KeysOfBothAlgorithms'"

.PHONY: test-apps

APPS := bin/tools/apps

## test-apps: sign in to Gitea, Vault and MinIO by the recipes in docs/connect.md; micromamba installs them
test-apps: test-binary $(APPS)/bin/minio
	@$(WITH_BINARY) $(TEST_GO) test $(TEST_MODE) -count=1 -tags apps -run '^TestRecipe' $(TEST_FLAGS) ./conformance/apps

$(APPS)/bin/minio:
	micromamba create -q -y -p "$(CURDIR)/$(APPS)" --override-channels -c conda-forge \
		gitea=1.25.5 vault=2.0.1 minio-server=2025.01.20.14.49.07

FUZZ_TIME ?= 5s

## fuzz: run every fuzz target for FUZZ_TIME
fuzz:
	@set -e; for dir in $$($(GO) list -f '{{.Dir}}' $(PACKAGES)); do \
		for target in $$(cat "$$dir"/*_test.go 2>/dev/null | sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p'); do \
			echo "$$target"; \
			$(GO) test -run='^$$' -fuzz="^$$target\$$" -fuzztime=$(FUZZ_TIME) -fuzzminimizetime=1s "$$dir"; \
		done; \
	done

.PHONY: soak

FAULTS ?= 170

## soak: check that three replicas stay correct through FAULTS crashes, failovers and stalls
soak: test-binary
	$(GO_TEST) -timeout=4h -v -run='^TestSoak$$' ./conformance/database -soak.faults=$(FAULTS) -soak.only='$(ONLY)'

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

.PHONY: lint-js lint-examples

## lint-js: lint the JavaScript package, and check its types; `make test-tools` installs the checkers
lint-js:
	cd sdk/js && npm run --silent lint

## lint-examples: check the types of the JavaScript example; `make test-tools` installs the checker
lint-examples:
	cd examples/multi-tenant && npm run --silent check

$(TOOLS)/golangci-lint:
	GOBIN="$(TOOLS)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

## bench: compare Latchkey with Ory Hydra, oidc-provider and a minimal server; BENCH=-h lists the flags
bench:
	$(GO) -C bench run . $(BENCH)

## bench-growth: compare Latchkey's speed with 10,000 users and with 1,000,000, and measure 100,000 organisations
bench-growth:
	$(GO) -C bench run . -growth $(BENCH)

## pgo: record cmd/latchkey/default.pgo, which later builds use for profile-guided optimisation
pgo:
	$(GO) -C bench run . -servers latchkey -pgo cmd/latchkey/default.pgo $(BENCH)

## bench-lint: vet and lint the benchmark, without compiling Hydra
bench-lint: $(filter $(TOOLS)/%,$(GOLANGCI_LINT))
	$(GO) vet -tags profile ./cmd/latchkey
	cd bench && $(GO) vet ./... && $(GOLANGCI_LINT) run ./...
