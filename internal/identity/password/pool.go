package password

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const (
	// longestWait is how much work may be queued. Beyond it a prompt 503 serves
	// the caller better than an answer that comes after they gave up.
	longestWait = 10 * time.Second
	// longestQueue bounds the memory that waiting requests hold.
	longestQueue = 1024
	// smallBurst is queued however slow hashing is: one office's logins all
	// succeed, and most of one guesser's are throttled without a hash.
	smallBurst = 64
	// noticeableWait is long enough for other checks to have finished meanwhile.
	noticeableWait = 20 * time.Millisecond
)

var errBusy = &refusal.Error{
	Code: refusal.Unavailable, Message: "The server is busy checking passwords; try again shortly",
	RetryAfter: 2 * time.Second,
}

// pool lets a few hashes run at once and the rest wait in turn.
type pool struct {
	slots   chan struct{}
	waiting atomic.Int64
	typical atomic.Int64 // a moving average of one job's duration
	loan    loan
	metrics *metrics.Metrics
}

func newPool(workers int, m *metrics.Metrics) *pool {
	return &pool{slots: make(chan struct{}, workers), metrics: m}
}

func (p *pool) run(ctx context.Context, throttled, job func() error) error {
	arrived := time.Now()
	if err := p.enter(ctx); err != nil {
		return err
	}
	defer func() { <-p.slots }()
	if throttled != nil && time.Since(arrived) > noticeableWait {
		if err := throttled(); err != nil {
			return err
		}
	}
	p.loan.borrow(cap(p.slots))
	defer p.loan.giveBack()
	p.metrics.HashInProgress.Inc()
	defer func(start time.Time) {
		took := int64(time.Since(start))
		if typical := p.typical.Load(); typical != 0 {
			took = typical + (took-typical)/8
		}
		p.typical.Store(took)
		p.metrics.HashInProgress.Dec()
	}(time.Now())
	return job()
}

func (p *pool) enter(ctx context.Context) error {
	ahead := p.waiting.Add(1) - 1
	defer p.waiting.Add(-1)
	expected := time.Duration(ahead * p.typical.Load() / int64(cap(p.slots)))
	if ahead >= longestQueue || ahead >= smallBurst && expected > longestWait {
		p.metrics.HashRejected.Inc()
		return errBusy
	}
	p.metrics.HashQueue.Inc()
	defer p.metrics.HashQueue.Dec()
	select {
	case p.slots <- struct{}{}:
		return nil
	case <-time.After(2 * longestWait): // the estimate was wrong
		p.metrics.HashRejected.Inc()
		return errBusy
	case <-ctx.Done():
		return errBusy
	}
}
