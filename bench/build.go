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

// build brings the chosen servers' programs up to date.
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
		if _, err := output(ctx, append(os.Environ(), "CGO_ENABLED=0"), commands[server]...); err != nil {
			return err
		}
	}
	return nil
}

// output runs a command to its end.
func output(ctx context.Context, env []string, command ...string) ([]byte, error) {
	var complaints strings.Builder
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env, cmd.Stderr = env, &complaints
	printed, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", strings.Join(command, " "), err, &complaints)
	}
	return printed, nil
}
