package outbox

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/storage"
)

const (
	// TryLimit is how long one delivery may take.
	TryLimit = 20 * time.Second
	// lease is when another replica takes over from one that crashed.
	lease        = TryLimit + 10*time.Second
	longestPause = 2 * time.Minute
)

// outcome is what came of a try.
type outcome struct {
	row *storage.OutboxMessage
	// rest is the pause before the next try, or zero if there is none.
	rest time.Duration
}

// pause is how long a message rests after so many failed tries, unless its queue says otherwise.
func pause(tries int) time.Duration { return min(time.Second<<min(tries-1, 10), longestPause) }

func (q *Queue[Message]) try(ctx context.Context, row *storage.OutboxMessage) outcome {
	err, rest := q.deliver(ctx, row), pause(row.Tries)
	if q.Pause != nil && ctx.Err() == nil { // A try that was cut short by a shutdown is not the receiver's fault.
		rest = q.Pause(row.Tries)
	}
	if later, ok := errors.AsType[Later](err); ok {
		rest = max(rest, later.Delay)
	}
	switch {
	case err == nil:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "sent").Inc()
	case errors.Is(err, ErrUndeliverable), row.ExpiresAt <= storage.Now().Add(rest):
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "dropped").Inc()
		q.Log.ErrorContext(ctx, "a message was refused for good, or is out of time, and is dropped",
			"kind", q.Kind, "error", err)
	default:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "failed").Inc()
		q.Log.WarnContext(ctx, "a message was not delivered and will be retried",
			"kind", q.Kind, "tries", row.Tries, "error", err)
		return outcome{row: row, rest: rest}
	}
	return outcome{row: row}
}

func (q *Queue[Message]) deliver(ctx context.Context, row *storage.OutboxMessage) error {
	message, err := q.open(row)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, TryLimit)
	defer cancel()
	return q.Deliver(ctx, row.ID, message)
}

// record stores outcomes, in few statements. It may be repeated.
func (q *Queue[Message]) record(ctx context.Context, outcomes []outcome) error {
	var done []string
	type retry struct {
		tries int
		rest  time.Duration
	}
	retries := map[retry][]string{}
	for _, o := range outcomes {
		if next := (retry{o.row.Tries, o.rest}); o.rest > 0 {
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
		if err := q.DB.Outbox().Postpone(ctx, ids, next.tries, storage.Now().Add(next.rest)); err != nil {
			return err
		}
	}
	return nil
}
