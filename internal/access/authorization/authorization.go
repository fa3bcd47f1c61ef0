// Package authorization keeps what a client has asked for until it becomes a
// session: pushed and suspended requests, codes and device codes. It also
// remembers spent client assertions. Package provider speaks the protocol over it.
package authorization

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// Store holds the rules for authorizations under way. What is unknown or expired is storage.ErrNotFound.
type Store struct {
	DB       *storage.DB
	Vault    *keys.Vault
	Throttle *throttle.Limiter

	issuing storage.SharedTx[newCode]
}

// quotaOf limits what a client has us store. Anyone can speak as a public client, or register one, so those have a
// quota.
func (s *Store) quotaOf(ctx context.Context, client *storage.Client) (quota throttle.Quota) {
	if client.Public || client.Registration != nil {
		return s.Throttle.Tickets(ctx)
	}
	return quota
}

func (s *Store) insertWithin(
	ctx context.Context, quota throttle.Quota, insert func(context.Context, storage.Handle) error,
) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := quota.Take(ctx, tx); err != nil {
			return err
		}
		return insert(ctx, tx)
	})
}

const spentAssertions ticket.Kind[struct{}] = "assertion"

// SpendAssertion remembers a client's jti for a time, or returns storage.ErrDuplicate.
func (s *Store) SpendAssertion(ctx context.Context, client *storage.Client, jti string, life time.Duration) error {
	spent := spentAssertions.New(client.ID+" "+jti, client.ID, life, struct{}{})
	if client.Registration != nil {
		return s.insertWithin(ctx, s.quotaOf(ctx, client), spent.Insert)
	}
	return spent.Insert(ctx, s.DB.Handle)
}
