.PHONY: build dist promises test tools lint sim mutants fuzz soak bench

# Go compiles a package anew for each set of flags, so .ci/ and the tests' harness keep to these.
export CGO_ENABLED := 0
export GOFLAGS := $(filter-out -trimpath,$(shell go env GOFLAGS)) -trimpath

build:
	go build -o bin/planaria ./cmd/planaria

# TARGETS picks some platforms, as in TARGETS=linux/arm64.
dist:
	packaging/dist $(TARGETS)

# The race detector needs cgo. The tag keeps Pebble to the Go zstd that the program ships with.
# The longest suites go first, so that none is left running alone. Placement starts no goroutine, and is slow under the detector.
test: tools
	CGO_ENABLED=1 GORACE=atexit_sleep_ms=0 go test -race -tags pebblegozstd -vet=off -timeout 40m \
		./test/rigged $$(go list ./... | grep -v '/fpn$$')
	go test -vet=off ./fpn

# Records what later versions must keep. See docs/upgrade.md.
promises:
	go test ./test/compat -count 1 -update $(if $(FORCE),-force)

tools:
	.ci/install-tools

lint:
	golangci-lint run

SEEDS ?= 1-2000

sim:
	go run ./test/sim/sweep -seeds $(SEEDS)

mutants:
	go run ./test/sim/sweep -seeds $(SEEDS) -mutants .

fuzz:
	.ci/fuzz

SOAK ?= 5m

soak: tools
	go test ./test/cluster -v -count 1 -timeout 0 -run Soak -soak $(SOAK)

bench:
	go run ./test/peers -chart docs/performance.svg
