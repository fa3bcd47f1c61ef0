package outbox_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

type note struct{ To string }

func (n note) Destination() outbox.Destination { return outbox.Destination{Group: n.To} }

// attempt is a delivery that blocks until the test sends its result.
type attempt struct {
	to  string
	end chan error
}

type testQueue struct {
	*outbox.Queue[note]
	attempts chan attempt
}

func run(t *testing.T, db *storage.DB, limits outbox.Limits) testQueue {
	attempts := make(chan attempt, 100)
	queue := &outbox.Queue[note]{
		Kind: "note", DB: db, Metrics: metrics.New(), Log: slog.New(slog.DiscardHandler), Limits: limits,
		Deliver: func(ctx context.Context, _ string, n note) error {
			end := make(chan error, 1)
			attempts <- attempt{n.To, end}
			select {
			case err := <-end:
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
		},
	}
	var running sync.WaitGroup
	running.Go(func() { queue.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return testQueue{queue, attempts}
}

// add queues messages as a command does, without waking the running queue.
func (r testQueue) add(t *testing.T, count int, to string) {
	t.Helper()
	err := r.DB.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) (err error) {
		for range count {
			err = errors.Join(err, (&outbox.Queue[note]{Kind: r.Kind}).Add(ctx, tx, note{to}, time.Hour))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func (r testQueue) next(t *testing.T) attempt {
	t.Helper()
	select {
	case next := <-r.attempts:
		return next
	case <-time.After(time.Minute):
		t.Fatal("nothing is tried")
		return attempt{}
	}
}

func TestAQueueIsIdleUntilItIsWokenAndThenDrains(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		r := run(t, db, outbox.Limits{Total: 8, PerDestination: 2})
		const destinations = 70
		for i := range destinations {
			r.add(t, 3, strconv.Itoa(i))
		}
		select {
		case <-r.attempts:
			t.Fatal("the queue looked without being woken")
		case <-time.After(1200 * time.Millisecond):
		}
		r.Wake()
		got := map[string]int{}
		for range 3 * destinations {
			next := r.next(t)
			if got[next.to]++; got[next.to] > 3 || len(r.attempts) >= 8 {
				t.Fatalf("%d tries for %s, and %d more under way", got[next.to], next.to, len(r.attempts))
			}
			next.end <- nil
		}
	})
}

func TestDestinationsTakeTurnsWhenEverySlotIsHeld(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		r := run(t, db, outbox.Limits{Total: 1, PerDestination: 1})
		const destinations = 5
		for i := range destinations {
			r.add(t, 100, strconv.Itoa(i))
		}
		r.Wake()
		served := map[string]bool{}
		for range destinations {
			next := r.next(t)
			served[next.to] = true
			next.end <- errors.New("no answer")
		}
		if len(served) != destinations {
			t.Errorf("the first %d tries went to %v", destinations, served)
		}
	})
}

func TestAnOutcomeOutlastsAnOutage(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		r := run(t, opened.Migrated(t, database), outbox.Limits{Total: 1, PerDestination: 1})
		r.add(t, 2, "app")
		r.Wake()
		first := r.next(t)
		opened.Exec(t, database, "ALTER TABLE outbox RENAME TO away")
		first.end <- nil
		for deadline := time.Now().Add(time.Minute); !r.hasFailed(t); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the failure is not counted")
			}
		}
		opened.Exec(t, database, "ALTER TABLE away RENAME TO outbox")
		r.next(t)
		if left := opened.Column(t, database, "SELECT id FROM outbox"); len(left) != 1 {
			t.Errorf("%d messages are queued, want only the one under way", len(left))
		}
	})
}

func (r testQueue) hasFailed(t *testing.T) bool {
	t.Helper()
	families, err := r.Metrics.Registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		if family.GetName() == "latchkey_job_failures_total" {
			return family.GetMetric()[0].GetCounter().GetValue() > 0
		}
	}
	return false
}
