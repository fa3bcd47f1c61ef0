package main

import (
	"cmp"
	"context"
	"log"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// profileFile is the file to which cmd/latchkey/profile.go writes a CPU profile.
func (b *bench) profileFile() string { return filepath.Join(b.dir, "cpu.prof") }

// profile records a CPU profile of Latchkey while work runs. SIGUSR1 starts the profile, and SIGUSR2 ends it.
func (b *bench) profile(ctx context.Context, s server, operation string, work func() error) error {
	if err := s.Signal(syscall.SIGUSR1); err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	if err := s.Signal(syscall.SIGUSR2); err != nil {
		return err
	}
	var profile []byte
	err := poll(ctx, s.exited, func(context.Context) (err error) {
		profile, err = os.ReadFile(s.profileFile)
		return err
	})
	if err != nil {
		return err
	}
	if err := os.Remove(s.profileFile); err != nil {
		return err
	}
	path := filepath.Join(cmp.Or(b.profileDir, b.dir), strings.ReplaceAll(operation, " ", "-")+".prof")
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	b.profileFiles = append(b.profileFiles, path)
	if b.profileDir != "" {
		log.Println("go tool pprof -top", path)
	}
	return os.WriteFile(path, profile, 0o644)
}

func (b *bench) mergeProfiles(ctx context.Context) error {
	if b.pgo == "" {
		return nil
	}
	merged, err := runCommand(ctx, nil, append([]string{"go", "tool", "pprof", "-proto"}, b.profileFiles...)...)
	if err != nil {
		return err
	}
	log.Println("writing", b.pgo)
	return os.WriteFile(b.pgo, merged, 0o644)
}
