package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// KnownAddress is a network from which a user has signed in.
type KnownAddress struct {
	bun.BaseModel `bun:"table:known_addresses"`

	UserID    int64
	Network   string
	ExpiresAt Instant
}

// KnownAddresses is the table of addresses that an account's lock lets through.
type KnownAddresses struct{ h Handle }

// KnownAddresses returns the table.
func (h Handle) KnownAddresses() KnownAddresses { return KnownAddresses{h} }

// Put stores an address, or renews it.
func (t KnownAddresses) Put(ctx context.Context, address KnownAddress) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(&address).
		On("CONFLICT (user_id, network) DO UPDATE").Set("expires_at = EXCLUDED.expires_at"))
}

// Has reports whether a user is known at a network.
func (t KnownAddresses) Has(ctx context.Context, userID int64, network string) (known bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(
		"SELECT EXISTS (SELECT 1 FROM known_addresses WHERE user_id = ? AND network = ? AND expires_at > ?)", userID,
		network, Now()), &known)
	return known, err
}

// DeleteOfUser forgets a user's addresses.
func (t KnownAddresses) DeleteOfUser(ctx context.Context, userID int64) error {
	return t.h.deleteOfUser(ctx, "known_addresses", userID)
}
