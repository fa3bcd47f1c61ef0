package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strings"
)

const (
	floorProgram    = "bin/bench-floor"
	hydraProgram    = "bin/hydra"
	plainProgram    = "bin/latchkey"
	profiledProgram = "bin/latchkey-profile"
)

func (b *bench) latchkeyProgram() string {
	switch {
	case b.program != "":
		return b.program
	case b.profiling():
		return profiledProgram
	}
	return plainProgram
}

func (b *bench) build(ctx context.Context) error {
	if b.skipBuild {
		return nil
	}
	commands := map[string][]string{
		floorName:    {"go", "-C", "bench", "build", "-o", "../" + floorProgram, "./floor"},
		hydraName:    {"go", "-C", "bench", "build", "-o", "../" + hydraProgram, "github.com/ory/hydra/v2"},
		latchkeyName: {"make", "build"},
		nodeName:     {"sh", "-c", "cd " + nodeModules + " && { [ -d node_modules/oidc-provider ] || npm ci; }"},
	}
	if b.profiling() {
		commands[latchkeyName] = []string{
			"go", "build", "-trimpath", "-tags", "profile", "-o", profiledProgram, "./cmd/latchkey",
		}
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
