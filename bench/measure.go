package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"
	"time"
)

// server is a running target.
type server struct {
	*process
	name string
	db   *sql.DB // nil for the floor
}

// cpuTimes splits CPU time by who spent it.
type cpuTimes struct{ server, postgres, generator time.Duration }

type result struct {
	server, operation string
	timing
	cpu cpuTimes
	mib float64
}

// measure warms an operation up and times it.
func (b *bench) measure(ctx context.Context, s server, operation string, w workload) (r result, err error) {
	log.Println("measuring", s.name, operation)
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s, %s: %w", s.name, operation, err)
		}
	}()
	r = result{server: s.name, operation: operation}
	if _, err := w.sustain(ctx, b.connections, b.warmUp); err != nil {
		return r, err
	}
	if s.db != nil {
		if _, err := s.db.ExecContext(ctx, "ANALYZE"); err != nil {
			return r, err
		}
	}
	timed := func() error {
		before, _, err := b.sample(s)
		if err != nil {
			return err
		}
		if r.timing, err = w.sustain(ctx, b.connections, b.duration); err != nil {
			return err
		}
		after, mib, err := b.sample(s)
		r.cpu = cpuTimes{
			after.server - before.server, after.postgres - before.postgres, after.generator - before.generator,
		}
		r.mib = mib
		return err
	}
	if s.name == latchkeyName && b.profiling() {
		err = b.profile(ctx, s.process, operation, timed)
	} else {
		err = timed()
	}
	return r, err
}

// sample returns the CPU time spent so far, and the server's resident memory.
func (b *bench) sample(s server) (cpu cpuTimes, mib float64, err error) {
	target, targetErr := usageOf(s.Pid)
	own, ownErr := usageOf(os.Getpid())
	database, databaseErr := familyCPU(b.postgres.Pid)
	return cpuTimes{target.cpu, database, own.cpu}, target.mib, errors.Join(targetErr, ownErr, databaseErr)
}

// idleMemory is for a server that has just become ready.
func idleMemory(p *process) (mib float64, err error) {
	time.Sleep(time.Second)
	used, err := usageOf(p.Pid)
	return used.mib, err
}
