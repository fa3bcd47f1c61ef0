// Package outbox delivers messages after their transaction has committed, at
// least once and from any replica. A message is sealed while it waits, and
// deleted once it has gone out.
package outbox

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/sync/errgroup"

	"github.com/latchkey/latchkey/internal/metrics"
	"github.com/latchkey/latchkey/storage"
)

const (
	// TryLimit is how long one delivery may take.
	TryLimit = 20 * time.Second
	// lease is when another replica takes over from one that crashed.
	lease        = TryLimit + 10*time.Second
	longestPause = 2 * time.Minute
	parallel     = 4
	batch        = 32
)

// ErrUndeliverable marks a failure that no retry can cure.
var ErrUndeliverable = errors.New("undeliverable")

// Sealer keeps a waiting message from whoever reads the database.
type Sealer interface {
	Seal(plain []byte, label string) []byte
	Open(sealed []byte, label string) ([]byte, error)
}

// Queue is the waiting messages of one kind.
type Queue[Message any] struct {
	Kind string
	DB   *storage.DB
	// Vault is nil for messages that hold no secret.
	Vault   Sealer
	Metrics *metrics.Metrics
	Log     *slog.Logger
	// Deliver sends one message. The id is the same on every try.
	Deliver func(ctx context.Context, id string, message Message) error
	// Wake, if set, is told of a new message, so that it need not wait for the next poll.
	Wake chan struct{}
}

// Add queues a message within tx. It is given up once its life is over.
func (q *Queue[Message]) Add(ctx context.Context, tx storage.Handle, message Message, life time.Duration) error {
	plain, err := json.Marshal(message)
	if err != nil {
		return err
	}
	parcel := &storage.Parcel{ID: rand.Text(), Kind: q.Kind, DueAt: storage.Now(), ExpiresAt: storage.Now().Add(life)}
	if parcel.Sealed = plain; q.Vault != nil {
		parcel.Sealed = q.Vault.Seal(plain, label(parcel))
	}
	tx.AfterCommit(func() {
		select {
		case q.Wake <- struct{}{}:
		default:
		}
	})
	return tx.Outbox().Insert(ctx, parcel)
}

func label(parcel *storage.Parcel) string { return parcel.Kind + " " + parcel.ID }

// Flush tries every message that is due.
func (q *Queue[Message]) Flush(ctx context.Context) error {
	for ctx.Err() == nil {
		due, err := q.DB.Outbox().Due(ctx, q.Kind, batch)
		if err != nil {
			return err
		}
		var tries errgroup.Group
		tries.SetLimit(parallel)
		for _, id := range due {
			tries.Go(func() error { return q.try(ctx, id) })
		}
		if err := tries.Wait(); err != nil || len(due) < batch {
			return err
		}
	}
	return nil
}

func (q *Queue[Message]) try(ctx context.Context, id string) error {
	parcel, err := q.DB.Outbox().Lease(ctx, id, storage.Now().Add(lease))
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	pause := min(time.Second<<min(parcel.Tries-1, 10), longestPause)
	switch err := q.deliver(ctx, parcel); {
	case err == nil:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "sent").Inc()
	case errors.Is(err, ErrUndeliverable), parcel.ExpiresAt <= storage.Now().Add(pause):
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "dropped").Inc()
		q.Log.ErrorContext(ctx, "a message was refused for good, or is out of time, and is dropped", "kind", q.Kind, "error", err)
	default:
		q.Metrics.Deliveries.WithLabelValues(q.Kind, "failed").Inc()
		q.Log.WarnContext(ctx, "a message was not delivered and will be retried", "kind", q.Kind, "tries", parcel.Tries, "error", err)
		return q.DB.Outbox().Postpone(ctx, id, storage.Now().Add(pause))
	}
	return q.DB.Outbox().Delete(ctx, id)
}

func (q *Queue[Message]) deliver(ctx context.Context, parcel *storage.Parcel) (err error) {
	plain := parcel.Sealed
	if q.Vault != nil {
		if plain, err = q.Vault.Open(plain, label(parcel)); err != nil {
			return err
		}
	}
	var message Message
	if err := json.Unmarshal(plain, &message); err != nil {
		return ErrUndeliverable
	}
	ctx, cancel := context.WithTimeout(ctx, TryLimit)
	defer cancel()
	return q.Deliver(ctx, parcel.ID, message)
}
