package password

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

func wantBusy(t *testing.T, err error) {
	t.Helper()
	if refused := refusal.From(err); refused == nil || refused.Code != refusal.Unavailable || refused.RetryAfter <= 0 {
		t.Errorf("error = %v, want a refusal with a time to retry", err)
	}
}

func TestFullPoolRefusesAndRecovers(t *testing.T) {
	for name, test := range map[string]struct {
		jobTakes time.Duration
		queue    int
	}{
		"many jobs": {0, maxQueue},
		"slow jobs": {maxWait, minQueue},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, release := newPool(1, metrics.New()), make(chan struct{})
				run := func(job func()) error { return p.run(t.Context(), nil, func() error { job(); return nil }) }
				if err := run(func() { time.Sleep(test.jobTakes) }); err != nil {
					t.Fatal(err)
				}
				var started atomic.Int64
				for range 1 + test.queue {
					go func() { _ = run(func() { started.Add(1); <-release }) }()
					synctest.Wait()
				}
				arrived := time.Now() // synctest's clock moves only if the call waits
				wantBusy(t, run(func() {}))
				if waited := time.Since(arrived); waited != 0 || started.Load() != 1 {
					t.Errorf("refused after %v, with %d jobs running", waited, started.Load())
				}
				close(release)
				synctest.Wait()
				if err := run(func() {}); err != nil || started.Load() != int64(1+test.queue) {
					t.Errorf("afterwards: %v, and %d jobs ran", err, started.Load())
				}
			})
		})
	}
}

func TestWaitingEndsWithoutRunningTheJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, release := newPool(1, metrics.New()), make(chan struct{})
		defer close(release)
		go func() { _ = p.run(t.Context(), nil, func() error { <-release; return nil }) }()
		synctest.Wait()
		gone, hangUp := context.WithCancel(t.Context())
		hangUp()
		for _, ctx := range []context.Context{gone, t.Context()} {
			wantBusy(t, p.run(ctx, nil, func() error { return nil }))
		}
	})
}
