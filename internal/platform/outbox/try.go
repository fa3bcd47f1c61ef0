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
	row   *storage.OutboxMessage
	retry bool
}

// pause is how long a message rests after so many failed tries.
func pause(tries int) time.Duration { return min(time.Second<<min(tries-1, 10), longestPause) }

func (q *Queue[Message]) try(ctx context.Context, row *storage.OutboxMessage) outcome {
	switch err := q.deliver(ctx, row); {
	case err == nil:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "sent").Inc()
	case errors.Is(err, ErrUndeliverable), row.ExpiresAt <= storage.Now().Add(pause(row.Tries)):
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "dropped").Inc()
		q.Log.ErrorContext(ctx, "a message was refused for good, or is out of time, and is dropped",
			"kind", q.Kind, "error", err)
	default:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "failed").Inc()
		q.Log.WarnContext(ctx, "a message was not delivered and will be retried",
			"kind", q.Kind, "tries", row.Tries, "error", err)
		return outcome{row: row, retry: true}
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
	retries := map[int][]string{}
	for _, o := range outcomes {
		if o.retry {
			retries[o.row.Tries] = append(retries[o.row.Tries], o.row.ID)
		} else {
			done = append(done, o.row.ID)
		}
	}
	if len(done) > 0 {
		if err := q.DB.Outbox().Delete(ctx, done); err != nil {
			return err
		}
	}
	for tries, ids := range retries {
		if err := q.DB.Outbox().Postpone(ctx, ids, tries, storage.Now().Add(pause(tries))); err != nil {
			return err
		}
	}
	return nil
}
