package outbox

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/storage"
)

const (
	attemptTimeout = 20 * time.Second
	// leaseDuration is how long other replicas wait before they take over a message from a crashed replica.
	leaseDuration = attemptTimeout + 10*time.Second
	maxBackoff    = 2 * time.Minute
)

type outcome struct {
	row *storage.OutboxMessage
	// retryDelay is zero if the message was delivered or dropped.
	retryDelay time.Duration
}

// defaultBackoff is used if Queue.Backoff is nil.
func defaultBackoff(attempts int) time.Duration {
	return min(time.Second<<min(attempts-1, 10), maxBackoff)
}

func (q *Queue[Message]) attempt(ctx context.Context, row *storage.OutboxMessage) outcome {
	err, delay := q.deliver(ctx, row), defaultBackoff(row.Tries)
	if q.Backoff != nil && ctx.Err() == nil { // An attempt that a shutdown interrupted is not the receiver's fault.
		delay = q.Backoff(row.Tries)
	}
	if retryAfter, ok := errors.AsType[RetryAfterError](err); ok {
		delay = max(delay, retryAfter.Delay)
	}
	switch {
	case err == nil:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "sent").Inc()
	case errors.Is(err, ErrUndeliverable), row.ExpiresAt <= storage.Now().Add(delay):
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "dropped").Inc()
		q.Log.ErrorContext(ctx, "a message was refused for good, or is out of time, and is dropped",
			"kind", q.Kind, "error", err)
	default:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "failed").Inc()
		q.Log.WarnContext(ctx, "a message was not delivered and will be retried",
			"kind", q.Kind, "tries", row.Tries, "error", err)
		return outcome{row: row, retryDelay: delay}
	}
	return outcome{row: row}
}

func (q *Queue[Message]) deliver(ctx context.Context, row *storage.OutboxMessage) error {
	message, err := q.open(row)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	return q.Deliver(ctx, row.ID, message)
}

// record deletes or reschedules the attempted messages in batches. It is safe to repeat after an error.
func (q *Queue[Message]) record(ctx context.Context, outcomes []outcome) error {
	var done []string
	type retry struct {
		attempts int
		delay    time.Duration
	}
	retries := map[retry][]string{}
	for _, o := range outcomes {
		if next := (retry{o.row.Tries, o.retryDelay}); o.retryDelay > 0 {
			retries[next] = append(retries[next], o.row.ID)
		} else {
			done = append(done, o.row.ID)
		}
	}
	if len(done) > 0 {
		if err := q.DB.Outbox().Delete(ctx, done); err != nil {
			return err
		}
	}
	for next, ids := range retries {
		if err := q.DB.Outbox().Postpone(ctx, ids, next.attempts, storage.Now().Add(next.delay)); err != nil {
			return err
		}
	}
	return nil
}
