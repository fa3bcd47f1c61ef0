package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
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
	// cluster, if set, is its Postgres in place of the run's.
	cluster *postgres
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

// plus adds a multiple of other costs.
func (c costs) plus(other costs, times int64) costs {
	by := func(d time.Duration) time.Duration { return time.Duration(times * d.Nanoseconds()) }
	return costs{
		c.server + by(other.server), c.postgres + by(other.postgres), c.generator + by(other.generator),
		c.logBytes + times*other.logBytes, c.transactions + times*other.transactions,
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

// turns is how many parts an operation's time is cut into.
const turns = 8

// heat is one server's work on one operation, and the result of each turn.
type heat struct {
	server
	workload
	operation string
	turns     []result
}

// result adds the turns up. Its latencies are the means of theirs.
func (h *heat) result() result {
	all, count := result{server: h.name, operation: h.operation}, time.Duration(len(h.turns))
	add := func(sum *timing, t timing) {
		*sum = timing{sum.requests + t.requests, sum.elapsed + t.elapsed, sum.p50 + t.p50/count, sum.p99 + t.p99/count}
	}
	for _, r := range h.turns {
		add(&all.timing, r.timing)
		add(&all.alone, r.alone)
		all.spent, all.besideRate = all.spent.plus(r.spent, 1), r.besideRate
		all.memory = all.higher(r.memory)
	}
	return all
}

// The shares of a workload's supply.
const warmUpShare, aloneShare, timedShare = 0.1, 0.05, 0.84

// measure takes one of a heat's turns.
func (b *bench) measure(ctx context.Context, h *heat, turns int) (err error) {
	var r result
	if h.beside != nil {
		r.besideRate, err = h.beside.during(ctx, b.connections, func() error { return b.time(ctx, h, turns, &r) })
	} else {
		err = b.time(ctx, h, turns, &r)
	}
	if err != nil {
		return fmt.Errorf("%s, %s: %w%s", h.name, h.operation, err, h.complaints())
	}
	h.turns = append(h.turns, r)
	return nil
}

func (b *bench) time(ctx context.Context, h *heat, turns int, r *result) (err error) {
	w, callers := h.workload, cmp.Or(h.callers, b.connections)
	w.replicas = h.server.replicas
	if len(h.turns) == 0 {
		if err := b.warm(ctx, h.server, w, callers); err != nil {
			return err
		}
	}
	timed := func() error {
		before, _, err := b.sample(ctx, h.server)
		if err != nil {
			return err
		}
		r.timing, err = w.sustainOn(ctx, callers, b.duration/time.Duration(turns), timedShare/float64(turns))
		if err != nil {
			return err
		}
		after, resident, err := b.sample(ctx, h.server)
		r.spent, r.memory = after.plus(before, -1), resident
		return err
	}
	if h.name == latchkeyName && b.profiling() {
		err = b.profile(ctx, h.process, h.operation, timed)
	} else {
		err = timed()
	}
	if err == nil {
		r.alone, err = w.sustainOn(ctx, 1, b.warmUp/time.Duration(turns), aloneShare/float64(turns))
	}
	return err
}

func (b *bench) warm(ctx context.Context, s server, w workload, callers int) error {
	duration := b.warmUp
	if s.name == nodeName { // for its compiler
		duration *= 3
	}
	_, err := w.sustainOn(ctx, callers, duration, warmUpShare)
	if err == nil && s.db != nil {
		_, err = s.db.ExecContext(ctx, "ANALYZE")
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
	cluster := cmp.Or(s.cluster, b.postgres)
	database, databaseErr := familyCPU(cluster.Pid)
	spent = costs{server: target.cpu, postgres: database, generator: own.cpu}
	err = errors.Join(targetErr, ownErr, databaseErr, cluster.admin.QueryRowContext(ctx,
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
