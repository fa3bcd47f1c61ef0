// Package authorization stores what a client has requested until it becomes a session: pushed and suspended requests,
// authorization codes and device codes. It also records used client assertions. The protocol is in package provider.
package authorization

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// Store holds the authorizations in progress. An unknown or expired one is reported as storage.ErrNotFound.
type Store struct {
	DB       *storage.DB
	Vault    *keys.Vault
	Throttle *throttle.Limiter
	// SealCodesFrom is the time from which every replica can open a sealed authorization code.
	SealCodesFrom storage.Timestamp
}

// quotaOf limits the tickets of public and self-registered clients, because anyone can act as such a client.
func (s *Store) quotaOf(ctx context.Context, client *storage.Client) (quota throttle.Quota) {
	if client.Public || client.Registration != nil {
		return s.Throttle.Tickets(ctx)
	}
	return quota
}

const usedAssertions ticket.Kind[struct{}] = "assertion"

// ConsumeAssertion records a client's jti for ttl. It returns storage.ErrDuplicate if the jti is already recorded.
func (s *Store) ConsumeAssertion(ctx context.Context, client *storage.Client, jti string, ttl time.Duration) error {
	used := usedAssertions.New(client.ID+" "+jti, client.ID, ttl, struct{}{})
	if client.Registration != nil {
		return s.quotaOf(ctx, client).Consume(ctx, s.DB, used.Insert)
	}
	return used.Insert(ctx, s.DB.Handle)
}
