package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// opSync is not in operations, because it runs two workloads together and has its own table.
	opSync          = "sync"
	syncConnections = 16
	syncRounds      = 4
	// syncGoal is the number of edits a second that a directory sync needs.
	syncGoal = 1000
)

// syncLoad is the timing of edits and of refreshes that ran at the same time.
type syncLoad struct{ edits, refreshes timing }

// syncResult holds one server's timings. Two unpaced workloads would only show how the scheduler divides the cores, so
// one of the two is always paced.
type syncResult struct {
	// alone has the timing of each workload without the other.
	alone syncLoad
	// pacedRefreshes has refreshes at half of their rate alone, and pacedEdits has syncGoal edits a second.
	pacedRefreshes, pacedEdits syncLoad
}

// edits returns a workload that gives one user after another a new first name, through the admin API.
func (l *latchkey) edits(ctx context.Context) (workload, error) {
	admin, err := l.logInByAPI(ctx, 1)
	headers := jsonHeader + bearer(string(admin[0].access))
	var made atomic.Int64
	return workload{address: l.address, step: func(c *conn, _ int) error {
		n := int(made.Add(1))
		path := fmt.Sprint("/api/admin/users/", 2+n%(l.users-1)) // User 1 is the admin.
		field := fmt.Sprintf(`"given_name":"Name %d"`, n)
		edit := checkedRequest{request(http.MethodPatch, path, headers, "{"+field+"}"), [][]byte{[]byte(field)}}
		return edit.send(c)
	}}, err
}

// measureSync measures a directory sync on each participant that supports it. The participants alternate.
func (c *comparison) measureSync(ctx context.Context, participants []participant) error {
	if !c.selected(opSync) {
		return nil
	}
	log.Println("measuring", opSync)
	var rounds []func() error
	for _, p := range participants {
		if p.plan[opSync] == nil {
			continue
		}
		edits, editsErr := p.plan[opSync]()
		refreshes, refreshesErr := p.plan[opRefresh]()
		describe := func(err error) error {
			if err != nil {
				return fmt.Errorf("%s, %s: %w%s", p.name, opSync, err, p.recentErrors())
			}
			return nil
		}
		err := errors.Join(editsErr, refreshesErr)
		if err == nil {
			err = errors.Join(c.warmUpServer(ctx, p.server, edits, syncConnections),
				c.warmUpServer(ctx, p.server, refreshes, c.connections))
		}
		if err != nil {
			return describe(err)
		}
		rounds = append(rounds, func() error { return describe(c.syncRound(ctx, p.name, edits, refreshes)) })
	}
	for range syncRounds {
		for _, round := range rounds {
			if err := round(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *comparison) syncRound(ctx context.Context, server string, edits, refreshes workload) error {
	// A pace of 0 means as fast as possible.
	run := func(w workload, connections int, pace float64, sum *timing) error {
		if pace > 0 {
			w = w.paced(pace)
		}
		t, err := w.runFor(ctx, connections, c.duration/syncRounds, 1)
		sum.requests, sum.elapsed = sum.requests+t.requests, sum.elapsed+t.elapsed
		return err
	}
	together := func(editPace, refreshPace float64, sum *syncLoad) error {
		var editing sync.WaitGroup
		var editsErr error
		editing.Go(func() { editsErr = run(edits, syncConnections, editPace, &sum.edits) })
		err := run(refreshes, c.connections, refreshPace, &sum.refreshes)
		editing.Wait()
		return errors.Join(err, editsErr)
	}
	r := c.syncs[server]
	err := run(edits, syncConnections, 0, &r.alone.edits)
	if err == nil {
		err = run(refreshes, c.connections, 0, &r.alone.refreshes)
	}
	if err == nil {
		err = together(syncGoal, 0, &r.pacedEdits)
	}
	if err == nil {
		err = together(0, r.alone.refreshes.rate()/2, &r.pacedRefreshes)
	}
	c.syncs[server] = r
	return err
}

// paced returns a workload for one run that starts now, and sends at most perSecond requests a second on average.
func (w workload) paced(perSecond float64) workload {
	step, start := w.step, time.Now()
	w.step = func(c *conn, n int) error {
		time.Sleep(time.Until(start.Add(time.Duration(float64(n) / perSecond * float64(time.Second)))))
		return step(c, n)
	}
	return w
}

func (c *comparison) printSync() {
	loads := newTable("Directory sync", "Server", "Load", "Edits /s", "Refreshes /s", "Share of the refreshes alone")
	for _, server := range []string{latchkeyName, againstName} {
		r, measured := c.syncs[server]
		if !measured {
			continue
		}
		add := func(title string, load syncLoad) {
			loads.add(server, title, figure(load.edits.rate()), figure(load.refreshes.rate()),
				figure(load.refreshes.rate()/r.alone.refreshes.rate()))
		}
		add("Each alone", r.alone)
		add("Together, refreshes paced at half", r.pacedRefreshes)
		add("Together, edits paced at "+figure(syncGoal), r.pacedEdits)
	}
	loads.print()
}

func (c *comparison) syncTargets() []target {
	own, other := c.syncs[latchkeyName], c.syncs[againstName]
	alone := own.alone.refreshes.rate()
	return []target{
		{
			name: "Sync with paced refreshes: edits a second", atLeast: syncGoal,
			value: own.pacedRefreshes.edits.rate(), baseline: 1,
		},
		{
			name: "Or the same, against the other build", atLeast: 5,
			value: own.pacedRefreshes.edits.rate(), baseline: other.pacedRefreshes.edits.rate(),
		},
		{
			name: "Sync with paced refreshes: refreshes against their pace", atLeast: 0.8,
			value: own.pacedRefreshes.refreshes.rate(), baseline: alone / 2,
		},
		{
			name: "Sync with paced edits: edits against their pace", atLeast: 0.95,
			value: own.pacedEdits.edits.rate(), baseline: syncGoal,
		},
		{
			name: "Sync with paced edits: refreshes against refreshes alone", atLeast: 0.8,
			value: own.pacedEdits.refreshes.rate(), baseline: alone,
		},
	}
}
