// Package outbox delivers messages after their transaction has committed, at least once and from any replica. A message
// with secrets is sealed while it waits, and every message is deleted once it is delivered. A slow destination does not
// delay the others.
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

// ErrUndeliverable marks a permanent failure, which is not retried.
var ErrUndeliverable = errors.New("undeliverable")

// RetryAfterError is a failure for which the receiver has said how long to wait before a retry.
type RetryAfterError struct {
	Err   error
	Delay time.Duration
}

func (e RetryAfterError) Error() string { return e.Err.Error() }
func (e RetryAfterError) Unwrap() error { return e.Err }

// Addressed is a message that knows its destination.
type Addressed interface {
	Destination() Destination
}

// Queue holds the waiting messages of one kind. To call Add, set only Kind, and Vault if the messages are sealed.
type Queue[Message Addressed] struct {
	Kind string
	// Vault is nil for messages that hold no secret.
	Vault   ticket.Sealer
	DB      *storage.DB
	Metrics *metrics.Metrics
	Log     *slog.Logger
	Limits  Limits
	// Deliver sends one message, and must return when ctx ends. The id is the same on every attempt.
	Deliver func(ctx context.Context, id string, message Message) error
	// Backoff, if set, returns the delay before the next attempt, given the number of failed attempts.
	Backoff func(attempts int) time.Duration

	once sync.Once
	wake chan struct{}
}

// Add queues a message in tx. The message is dropped if it is not delivered within ttl.
func (q *Queue[Message]) Add(ctx context.Context, tx storage.Handle, message Message, ttl time.Duration) error {
	return q.AddAll(ctx, tx, ttl, Entry[Message]{rand.Text(), message})
}

type Entry[Message any] struct {
	ID      string
	Message Message
}

// AddAll is like Add for any number of messages, whose IDs the caller chooses.
func (q *Queue[Message]) AddAll(
	ctx context.Context, tx storage.Handle, ttl time.Duration, messages ...Entry[Message],
) error {
	rows := make([]*storage.OutboxMessage, len(messages))
	for i, entry := range messages {
		plain, err := json.Marshal(entry.Message)
		if err != nil {
			return err
		}
		row := &storage.OutboxMessage{
			ID: entry.ID, Kind: q.Kind, Destination: entry.Message.Destination().key(q.Vault),
			DueAt: storage.Now(), ExpiresAt: storage.Now().Add(ttl),
		}
		if rows[i], row.Sealed = row, plain; q.Vault != nil {
			row.Sealed = q.Vault.Seal(plain, label(row))
		}
	}
	tx.AfterCommit(q.Wake)
	return tx.Outbox().Insert(ctx, rows...)
}

// Wake tells Run that a message may be due. It never blocks. Add calls Wake itself. The queue's owner must call it when
// a retry is due, or when another process or another Queue value has added a message.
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
