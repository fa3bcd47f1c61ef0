package storage

import "context"

// Counter names a row of the counters table.
type Counter string

const (
	// FirstUser turns from 0 to 1 with the first account, and stays there.
	FirstUser Counter = "first_user"
	// RightsGeneration grows with every change to roles or to who holds them.
	RightsGeneration Counter = "rights"
	// LongestTokenLife is the longest life, in milliseconds, that any server has
	// given an access token; LongestClientTokenLife, one of an OAuth client.
	LongestTokenLife       Counter = "token_life_ms"
	LongestClientTokenLife Counter = "client_token_life_ms"
	// JWKSMaxAge is how long, in milliseconds, servers let verifiers cache the keys.
	JWKSMaxAge Counter = "jwks_max_age_ms"

	revocationPosition Counter = "revocation_position"
)

// Counters is the table of database-wide numbers.
type Counters struct{ h Handle }

// Counters returns the table.
func (h Handle) Counters() Counters { return Counters{h} }

// Get reads a counter.
func (t Counters) Get(ctx context.Context, name Counter) (value int64, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Table("counters").Column("value").Where("name = ?", name), &value)
	return value, err
}

// Claim turns a counter from 0 to 1 and reports whether this call did. Rivals
// wait for the claimant's transaction, so one of them wins if it rolls back.
func (t Counters) Claim(ctx context.Context, name Counter) (bool, error) {
	changed, err := t.h.count(ctx, t.h.writer.NewUpdate().Table("counters").
		Set("value = 1").Where("name = ? AND value = 0", name))
	return changed == 1, err
}

// Increment adds one, and holds the counter's row until the transaction ends.
func (t Counters) Increment(ctx context.Context, name Counter) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Table("counters").Set("value = value + 1").Where("name = ?", name))
}

// Raise makes a counter at least the given value.
func (t Counters) Raise(ctx context.Context, name Counter, value int64) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("counters").Set("value = ?", value).
		Where("name = ? AND value < ?", name, value))
}

// Set gives a counter a value.
func (t Counters) Set(ctx context.Context, name Counter, value int64) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("counters").Set("value = ?", value).
		Where("name = ? AND value <> ?", name, value))
}
