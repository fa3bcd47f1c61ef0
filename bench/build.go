package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strings"
)

const (
	floorProgram = "bin/bench-floor"
	hydraProgram = "bin/hydra"
)

func (b *bench) latchkeyProgram() string { return cmp.Or(b.program, b.builtProgram(latchkeyName)) }

// builtProgram returns the path of one of this checkout's two builds.
func (b *bench) builtProgram(server string) string {
	if b.profiling() {
		return "bin/" + server + "-profile"
	}
	return "bin/" + server
}

func (b *bench) build(ctx context.Context) error {
	if b.skipBuild {
		return nil
	}
	tags := "EXTRA_TAGS="
	if b.profiling() {
		tags += "profile"
	}
	commands := map[string][]string{
		floorName:    {"go", "-C", "bench", "build", "-o", "../" + floorProgram, "./floor"},
		hydraName:    {"go", "-C", "bench", "build", "-o", "../" + hydraProgram, "github.com/ory/hydra/v2"},
		latchkeyName: {"make", "build", "OPENSSL=0", "BINARY=" + b.builtProgram(latchkeyName), tags},
		opensslName:  {"make", "build", "OPENSSL=1", "BINARY=" + b.builtProgram(opensslName), tags},
		nodeName:     {"sh", "-c", "cd " + nodeModules + " && { [ -d node_modules/oidc-provider ] || npm ci; }"},
	}
	servers := b.servers
	if b.growth || b.scaleOut {
		servers = []string{latchkeyName}
	}
	for _, server := range servers {
		log.Println("building", server)
		if _, err := runCommand(ctx, append(os.Environ(), "CGO_ENABLED=0"), commands[server]...); err != nil {
			return err
		}
	}
	return nil
}

// evictPrograms drops the Go servers' binaries from the page cache, as a reboot would. Otherwise their resident memory
// depends on how they were written: a binary fresh from the C linker shows 10 MiB more than the same file read from
// disk.
func (b *bench) evictPrograms(ctx context.Context) error {
	for _, path := range []string{b.builtProgram(latchkeyName), b.builtProgram(opensslName), hydraProgram, b.against} {
		if _, err := os.Stat(path); err != nil {
			continue // This run does not use the program, or will report it when it starts.
		}
		const evict = `sync "$0" && dd if="$0" iflag=nocache count=0`
		if _, err := runCommand(ctx, nil, "sh", "-c", evict, path); err != nil {
			return err
		}
	}
	return nil
}

// runCommand returns a command's standard output. If the command fails, the error includes its standard error.
func runCommand(ctx context.Context, env []string, command ...string) ([]byte, error) {
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env, cmd.Stderr = env, &stderr
	printed, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", strings.Join(command, " "), err, &stderr)
	}
	return printed, nil
}
