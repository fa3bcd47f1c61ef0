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

// bench holds the options and resources that all parts of a run share.
type bench struct {
	options
	dir          string // a temporary directory, removed when the run ends
	postgres     *postgres
	profileFiles []string // the CPU profiles that have been written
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
	ctx, cancel := context.WithTimeoutCause(ctx, b.timeout, errors.New("the run took longer than -limit"))
	defer cancel()

	if _, err := os.Stat("/proc/self/stat"); err != nil {
		return fmt.Errorf("this needs Linux: %w", err)
	}
	if err := chdirToRepository(); err != nil {
		return err
	}
	if err := b.build(ctx); err != nil {
		return err
	}
	if err := b.evictPrograms(ctx); err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp(b.parentDir, "latchkey-bench-"); err != nil {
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

// withOwnPostgres returns a bench with a separate directory and Postgres, so that no other server competes for that
// Postgres's buffers. The caller must stop the new Postgres.
func (b *bench) withOwnPostgres(ctx context.Context, name string) (_ *bench, err error) {
	other := &bench{options: b.options, dir: filepath.Join(b.dir, name)}
	if err := os.Mkdir(other.dir, 0o700); err != nil {
		return nil, err
	}
	other.postgres, err = startPostgres(ctx, other.dir, b.postgresSettings)
	return other, err
}

func chdirToRepository() error {
	for _, root := range []string{".", ".."} {
		if _, err := os.Stat(root + "/bench/floor"); err == nil {
			return os.Chdir(root)
		}
	}
	return errors.New("run this in the repository or in its bench directory")
}
