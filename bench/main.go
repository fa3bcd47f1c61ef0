package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
)

// bench is what every part of a run shares.
type bench struct {
	options
	dir      string // removed at the end
	postgres *postgres
	recorded []string // profile files
}

func main() {
	log.SetFlags(log.Ltime)
	if err := run(); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run() (err error) {
	b := new(bench)
	if b.options, err = parseOptions(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP,
		syscall.SIGPIPE)
	defer stop()
	ctx, cancel := context.WithTimeoutCause(ctx, b.limit, errors.New("the run took longer than -limit"))
	defer cancel()

	if _, err := os.Stat("/proc/self/stat"); err != nil {
		return fmt.Errorf("this needs Linux: %w", err)
	}
	if err := enterRepository(); err != nil {
		return err
	}
	if err := b.build(ctx); err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp(b.parent, "latchkey-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	if b.postgres, err = startPostgres(ctx, b.dir, b.postgresSettings); err != nil {
		return err
	}
	defer b.postgres.stop()

	if err := b.printConditions(ctx); err != nil {
		return err
	}
	switch {
	case b.growth:
		return b.measureGrowth(ctx)
	case b.scaleOut:
		return b.measureScaleOut(ctx)
	}
	if err := b.measureSpeed(ctx); err != nil {
		return err
	}
	return b.mergeProfiles(ctx)
}

// apart returns a bench with a folder and a Postgres of its own, whose buffers no other server uses.
// The caller stops that Postgres.
func (b *bench) apart(ctx context.Context, name string) (_ *bench, err error) {
	other := &bench{options: b.options, dir: filepath.Join(b.dir, name)}
	if err := os.Mkdir(other.dir, 0o700); err != nil {
		return nil, err
	}
	other.postgres, err = startPostgres(ctx, other.dir, b.postgresSettings)
	return other, err
}

func enterRepository() error {
	for _, root := range []string{".", ".."} {
		if _, err := os.Stat(root + "/bench/floor"); err == nil {
			return os.Chdir(root)
		}
	}
	return errors.New("run this in the repository or in its bench directory")
}
