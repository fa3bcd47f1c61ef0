// Package outbox delivers messages after their transaction has committed, at
// least once and from any replica. A message is sealed while it waits, and
// deleted once it has gone out. A destination that is slow delays no other.
package outbox

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// ErrUndeliverable marks a failure that no retry can cure.
var ErrUndeliverable = errors.New("undeliverable")

// Addressed is a message that knows where it goes.
type Addressed interface {
	Destination() Destination
}

// Queue is the waiting messages of one kind. Add needs only Kind, and Vault if they are sealed.
type Queue[Message Addressed] struct {
	Kind string
	// Vault is nil for messages that hold no secret.
	Vault   ticket.Sealer
	DB      *storage.DB
	Metrics *metrics.Metrics
	Log     *slog.Logger
	Limits  Limits
	// Deliver sends one message, and gives up when ctx ends. The id is the same on every try.
	Deliver func(ctx context.Context, id string, message Message) error

	once sync.Once
	wake chan struct{}
}

// Add queues a message within tx. It is given up once its life is over.
func (q *Queue[Message]) Add(ctx context.Context, tx storage.Handle, message Message, life time.Duration) error {
	plain, err := json.Marshal(message)
	if err != nil {
		return err
	}
	parcel := &storage.Parcel{
		ID: rand.Text(), Kind: q.Kind, Destination: message.Destination().key(q.Vault),
		DueAt: storage.Now(), ExpiresAt: storage.Now().Add(life),
	}
	if parcel.Sealed = plain; q.Vault != nil {
		parcel.Sealed = q.Vault.Seal(plain, label(parcel))
	}
	tx.AfterCommit(q.Wake)
	return tx.Outbox().Insert(ctx, parcel)
}

// Wake tells Run that a message may be due. It never blocks. Add calls it; someone else
// must for retries, and for messages that another process or another Queue value added.
func (q *Queue[Message]) Wake() {
	select {
	case q.wakeUps() <- struct{}{}:
	default:
	}
}

func (q *Queue[Message]) wakeUps() chan struct{} {
	q.once.Do(func() { q.wake = make(chan struct{}, 1) })
	return q.wake
}

func label(parcel *storage.Parcel) string { return parcel.Kind + " " + parcel.ID }

func (q *Queue[Message]) open(parcel *storage.Parcel) (message Message, err error) {
	plain := parcel.Sealed
	if q.Vault != nil {
		if plain, err = q.Vault.Open(plain, label(parcel)); err != nil {
			return message, err
		}
	}
	if json.Unmarshal(plain, &message) != nil {
		return message, ErrUndeliverable
	}
	return message, nil
}
