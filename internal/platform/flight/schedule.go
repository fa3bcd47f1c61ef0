package flight

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const (
	// maxWait is how long after its start a check is still waited for. A healthy service responds sooner, so a
	// request normally sees the result of the check that it caused.
	maxWait = time.Second
	// outageRetryDelay is the longest pause before a service that was down is asked again.
	outageRetryDelay = time.Minute
	maxScheduled     = 10_000
)

// Schedule repeats checks that a request can do without during an outage, because it has an earlier result. The zero
// value is ready to use. Losing a key's entry costs one extra check.
type Schedule struct {
	mu     sync.Mutex
	latest map[string]*run
}

// run is one run of a check.
type run struct {
	began time.Time
	// previous is the error of the run before this one.
	previous error
	done     chan struct{}
	// err and next are set under the schedule's lock, before done is closed.
	err  error
	next time.Time
}

func (r *run) isOver() bool { return !r.next.IsZero() }

func isOutage(err error) bool { return refusal.Is(err, refusal.Unavailable) }

// Run starts check if it is due for the key, and waits for it until it has run for maxWait. A slower check continues in
// the background. If checked is false, the caller goes on with what it knew before.
//
// After a success, the check is due again after interval. A refusal.Unavailable is an outage: it is not returned, and
// only the caller that starts the retry waits for it. Any other error is returned, and the retry is due at once. All
// callers wait for the end of that retry, so that a check which keeps failing slowly lets nobody pass.
func (s *Schedule) Run(
	ctx context.Context, key string, interval time.Duration, check func(context.Context) error,
) (checked bool, err error) {
	r := s.join(ctx, key, interval, check)
	if r == nil {
		return false, nil
	}
	var tooSlow <-chan time.Time
	if r.previous == nil || isOutage(r.previous) {
		tooSlow = time.After(time.Until(r.began.Add(maxWait)))
	}
	select {
	case <-r.done:
		if isOutage(r.err) {
			return false, nil
		}
		return true, r.err
	case <-tooSlow:
		return false, nil
	case <-ctx.Done():
		return true, ErrStoppedWaiting
	}
}

// join returns the run that the caller should wait for, or nil. It starts a run if one is due.
func (s *Schedule) join(
	ctx context.Context, key string, interval time.Duration, check func(context.Context) error,
) *run {
	s.mu.Lock()
	defer s.mu.Unlock()
	var previous error
	switch last := s.latest[key]; {
	case last == nil:
		s.makeRoom()
	case !last.isOver() && !isOutage(last.previous):
		return last
	case !last.isOver(), time.Now().Before(last.next):
		return nil
	default:
		previous = last.err
	}
	r, from := &run{began: time.Now(), previous: previous, done: make(chan struct{})}, caller.From(ctx)
	s.latest[key] = r
	go func() { s.finish(r, interval, runDetached(from, check)) }()
	return r
}

func (s *Schedule) finish(r *run, interval time.Duration, err error) {
	if isOutage(err) {
		interval = min(interval, outageRetryDelay)
	} else if err != nil {
		interval = 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	r.err, r.next = err, time.Now().Add(interval)
	close(r.done)
}

func (s *Schedule) makeRoom() {
	if len(s.latest) >= maxScheduled {
		maps.DeleteFunc(s.latest, func(_ string, r *run) bool { return r.isOver() && time.Now().After(r.next) })
	}
	if s.latest == nil || len(s.latest) >= maxScheduled {
		s.latest = map[string]*run{}
	}
}
