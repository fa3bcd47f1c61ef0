package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// KnownAddress is an IP network from which a user has signed in. The account's lockout does not apply to it.
type KnownAddress struct {
	bun.BaseModel `bun:"table:known_addresses"`

	UserID    int64
	Network   string
	ExpiresAt Timestamp
}

type KnownAddresses struct{ h Handle }

func (h Handle) KnownAddresses() KnownAddresses { return KnownAddresses{h} }

// Put stores a network, or renews its expiry.
func (t KnownAddresses) Put(ctx context.Context, address KnownAddress) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(&address).
		On("CONFLICT (user_id, network) DO UPDATE").Set("expires_at = EXCLUDED.expires_at"))
}

func (t KnownAddresses) Has(ctx context.Context, userID int64, network string) (bool, error) {
	return t.h.exists(ctx, "SELECT 1 FROM known_addresses WHERE user_id = ? AND network = ? AND expires_at > ?",
		userID, network, Now())
}

func (t KnownAddresses) DeleteOfUser(ctx context.Context, userID int64) error {
	return t.h.deleteOfUser(ctx, "known_addresses", userID)
}
