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

// Later is a failure whose receiver has said how long to wait.
type Later struct {
	Err   error
	Delay time.Duration
}

func (l Later) Error() string { return l.Err.Error() }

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
	// Pause, if set, says how long a message rests after so many failed tries.
	Pause func(tries int) time.Duration

	once sync.Once
	wake chan struct{}
}

// Add queues a message within tx. It is given up once its life is over.
func (q *Queue[Message]) Add(ctx context.Context, tx storage.Handle, message Message, life time.Duration) error {
	return q.AddAll(ctx, tx, life, Named[Message]{rand.Text(), message})
}

// Named is a message with its id.
type Named[Message any] struct {
	ID      string
	Message Message
}

// AddAll is Add for any number of messages.
func (q *Queue[Message]) AddAll(
	ctx context.Context, tx storage.Handle, life time.Duration, messages ...Named[Message],
) error {
	rows := make([]*storage.OutboxMessage, len(messages))
	for i, named := range messages {
		plain, err := json.Marshal(named.Message)
		if err != nil {
			return err
		}
		row := &storage.OutboxMessage{
			ID: named.ID, Kind: q.Kind, Destination: named.Message.Destination().key(q.Vault),
			DueAt: storage.Now(), ExpiresAt: storage.Now().Add(life),
		}
		if rows[i], row.Sealed = row, plain; q.Vault != nil {
			row.Sealed = q.Vault.Seal(plain, label(row))
		}
	}
	tx.AfterCommit(q.Wake)
	return tx.Outbox().Insert(ctx, rows...)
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

func label(row *storage.OutboxMessage) string { return row.Kind + " " + row.ID }

func (q *Queue[Message]) open(row *storage.OutboxMessage) (message Message, err error) {
	plain := row.Sealed
	if q.Vault != nil {
		if plain, err = q.Vault.Open(plain, label(row)); err != nil {
			return message, err
		}
	}
	if json.Unmarshal(plain, &message) != nil {
		return message, ErrUndeliverable
	}
	return message, nil
}
