package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"sync/atomic"
	"time"
)

// server is a running target.
type server struct {
	*process
	name string
	db   *sql.DB // nil if it has none
	// replicas, if it has any, share the load. The process is the first of them.
	replicas []replica
}

type replica struct {
	*process
	address string
}

// costs is what has been spent, and by whom.
type costs struct {
	server, postgres, generator time.Duration
	// logBytes is what Postgres wrote to its log, and transactions counts those that wrote.
	logBytes, transactions int64
}

func (c costs) minus(before costs) costs {
	return costs{
		c.server - before.server, c.postgres - before.postgres, c.generator - before.generator,
		c.logBytes - before.logBytes, c.transactions - before.transactions,
	}
}

type result struct {
	server, operation string
	timing
	// alone is for one request at a time.
	alone timing
	spent costs
	memory
	// besideRate is that of the workload in the background.
	besideRate float64
}

// The shares of a workload's supply.
const warmUpShare, aloneShare, timedShare = 0.1, 0.05, 0.85

// measure warms an operation up and times it.
func (b *bench) measure(ctx context.Context, s server, operation string, w workload) (r result, err error) {
	log.Println("measuring", s.name, operation)
	r = result{server: s.name, operation: operation}
	for _, replica := range s.replicas {
		w.replicas = append(w.replicas, replica.address)
	}
	if w.beside != nil {
		r.besideRate, err = w.beside.during(ctx, b.connections, func() error { return b.time(ctx, s, w, &r) })
	} else {
		err = b.time(ctx, s, w, &r)
	}
	if err != nil {
		err = fmt.Errorf("%s, %s: %w%s", s.name, operation, err, s.complaints())
	}
	return r, err
}

func (b *bench) time(ctx context.Context, s server, w workload, r *result) (err error) {
	warmUp := b.warmUp
	if s.name == nodeName { // for its compiler
		warmUp *= 3
	}
	if _, err := w.sustainOn(ctx, b.connections, warmUp, warmUpShare); err != nil {
		return err
	}
	if s.db != nil {
		if _, err := s.db.ExecContext(ctx, "ANALYZE"); err != nil {
			return err
		}
	}
	timed := func() error {
		before, _, err := b.sample(ctx, s)
		if err != nil {
			return err
		}
		if r.timing, err = w.sustainOn(ctx, b.connections, b.duration, timedShare); err != nil {
			return err
		}
		after, resident, err := b.sample(ctx, s)
		r.spent, r.memory = after.minus(before), resident
		return err
	}
	if s.name == latchkeyName && b.profiling() {
		err = b.profile(ctx, s.process, r.operation, timed)
	} else {
		err = timed()
	}
	if err == nil {
		r.alone, err = w.sustainOn(ctx, 1, b.warmUp, aloneShare)
	}
	return err
}

var errEnough = errors.New("enough")

// during keeps a workload going while work runs, and returns its rate.
func (w workload) during(ctx context.Context, connections int, work func() error) (rate float64, err error) {
	var answered atomic.Int64
	step := w.step
	w.step = func(c *conn, n int) error {
		defer answered.Add(1)
		return step(c, n)
	}
	ctx, stop := context.WithCancelCause(ctx)
	ended, start := make(chan error), time.Now()
	go func() { ended <- w.repeat(ctx, connections, math.MaxInt) }()
	err = work()
	rate = float64(answered.Load()) / time.Since(start).Seconds()
	stop(errEnough)
	if beside := <-ended; !errors.Is(beside, errEnough) {
		err = errors.Join(err, beside)
	}
	return rate, err
}

// sample returns what has been spent so far, and the server's resident memory.
func (b *bench) sample(ctx context.Context, s server) (spent costs, _ memory, err error) {
	target, targetErr := usageOf(s.Pid)
	own, ownErr := usageOf(os.Getpid())
	database, databaseErr := familyCPU(b.postgres.Pid)
	spent = costs{server: target.cpu, postgres: database, generator: own.cpu}
	err = errors.Join(targetErr, ownErr, databaseErr, b.postgres.admin.QueryRowContext(ctx,
		"SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint, txid_current()").
		Scan(&spent.logBytes, &spent.transactions))
	for _, replica := range s.replicas {
		if replica.process != s.process {
			used, replicaErr := usageOf(replica.Pid)
			spent.server, err = spent.server+used.cpu, errors.Join(err, replicaErr)
		}
	}
	return spent, target.memory, err
}

// idleMemory is for a server that has just become ready.
func idleMemory(p *process) (memory, error) {
	time.Sleep(time.Second)
	used, err := usageOf(p.Pid)
	return used.memory, err
}
