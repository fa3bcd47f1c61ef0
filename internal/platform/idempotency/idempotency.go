// Package idempotency makes a request that is sent twice happen once, on any
// replica, and gives both the same answer.
//
// The first transaction of a request claims its key, so the claim commits exactly
// when something has been done, and a request that is refused early writes nothing.
// The other request fails at that claim, and waits for the answer.
package idempotency

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// Memory is how long a repeat gets the first answer.
	Memory = 2 * time.Minute
	// maxWait is how long a repeat waits for it.
	maxWait   = 20 * time.Second
	pollEvery = 25 * time.Millisecond

	// answers holds each sealed, or nothing while its request is running.
	answers ticket.Kind[string] = "submission"
)

var (
	errRepeat  = errors.New("the same request has been sent before")
	errUnknown = refusal.New(refusal.Conflict,
		"This form was sent before, and what came of it is not known. Check whether it took effect before "+
			"you try again")
)

// Store remembers the answers of one type.
type Store[Answer any] struct {
	DB    *storage.DB
	Vault ticket.Sealer
	Log   *slog.Logger
}

// Once runs a request, unless one with the same key has succeeded or is about
// to. It returns the answer, and whether that is the other request's.
func (s Store[Answer]) Once(
	ctx context.Context, key string, run func(context.Context) (answer Answer, succeeded bool),
) (_ Answer, repeated bool, _ error) {
	key = s.Vault.Digest(key) // it may hold a password
	var answer Answer
	for again := true; ; {
		earlier, err := s.await(ctx, key)
		switch {
		case err != nil:
			return answer, false, err
		case earlier != nil:
			return *earlier, true, nil
		case !again:
			return answer, false, nil
		}
		c := &claim{key: key}
		var succeeded bool
		if answer, succeeded = run(storage.WithGate(ctx, c.gate)); c.held {
			s.settle(ctx, key, answer, succeeded)
			return answer, false, nil
		}
		// It did nothing, perhaps only because the other request has just done it.
		again = c.lost
	}
}

// claim is one run's hold on a key.
type claim struct {
	key        string
	held, lost bool
}

func (c *claim) gate(ctx context.Context, tx storage.Handle) error {
	if c.held {
		return nil
	}
	if err := tx.Tickets().DeleteExpired(ctx, answers.Hash(c.key)); err != nil {
		return err
	}
	err := answers.New(c.key, "", Memory, "").Insert(ctx, tx)
	if c.lost = c.lost || errors.Is(err, storage.ErrDuplicate); c.lost {
		return errRepeat
	}
	tx.AfterCommit(func() { c.held = true })
	return err
}

func envelopeOf[Answer any](key string) ticket.Envelope[Answer] {
	return ticket.Envelope[Answer]("answer to " + key)
}

// settle stores the answer, or frees the key of a request that was refused. If
// that fails, the caller still gets the answer, and a repeat is told that it is unknown.
func (s Store[Answer]) settle(ctx context.Context, key string, answer Answer, succeeded bool) {
	var sealed string
	var err error
	if !succeeded {
		err = s.DB.Tickets().Delete(ctx, answers.Hash(key))
	} else if sealed, err = envelopeOf[Answer](key).Seal(s.Vault, answer, 2*Memory); err == nil {
		err = answers.New(key, "", Memory, sealed).Save(ctx, s.DB.Handle)
	}
	if err != nil {
		s.Log.WarnContext(ctx, "the answer to a form could not be kept for a repeat", "error", err)
	}
}

// await returns the answer under a key, or nil if no request holds it.
func (s Store[Answer]) await(ctx context.Context, key string) (*Answer, error) {
	for deadline := time.Now().Add(maxWait); ctx.Err() == nil && time.Now().Before(deadline); time.Sleep(pollEvery) {
		found, err := answers.Find(ctx, s.DB.Handle, key)
		if errors.Is(err, storage.ErrNotFound) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		if answer, ok := envelopeOf[Answer](key).Open(s.Vault, found.State); ok {
			return &answer, nil
		}
	}
	return nil, errUnknown
}
