package storage

import (
	"context"
	"errors"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// Rotated is a session that has just been rotated, and its user at that moment.
type Rotated struct {
	User    `bun:",extend"`
	Session Session `bun:"embed:session_"`

	// Ordinal is the place, from 1, of the request within its batch.
	Ordinal int `bun:",scanonly"`
}

// Conditions are what must hold, beside an enabled user, for a rotation in one statement. They
// refuse nothing: they leave to a slower path the users whose refusal must not spend their token.
type Conditions struct {
	RightsGeneration int64
	VerifiedEmail    bool
}

type rotationAsk struct {
	id   string
	next Rotation
	Conditions
}

// TryRotation is [Sessions.Rotate] for the usual case: the row is free, the
// user is enabled and has no upstream to ask, and the conditions hold. Otherwise it
// changes nothing and returns nil. Concurrent calls share one statement and one
// durable commit; it waits for no row, so it cannot deadlock or hold others up.
func (db *DB) TryRotation(id string, next Rotation, conditions Conditions) (*Rotated, error) {
	return db.batchers.rotations.Do(rotationAsk{id, next, conditions})
}

func (db *DB) rotationQuery(*Rotated) *bun.UpdateQuery {
	free := db.writers.NewSelect().ColumnExpr("ask.*").
		TableExpr("unnest($1::text[], $2::bigint[], $3::bigint[], $4::text[], $5::bigint[], $6::bigint[], "+
			"$7::bigint[], $8::bigint[], $9::boolean[]) "+
			"WITH ORDINALITY AS ask (id, generation, oldest_generation, refresh_key_id, rotated_at, "+
			"access_expires_at, refresh_expires_at, rights, verified, ordinal)").
		Join("JOIN sessions AS held ON held.id = ask.id").
		Where("ask.rights = (SELECT value FROM counters WHERE name = ?)", RightsGeneration).
		For("NO KEY UPDATE OF held SKIP LOCKED")
	return db.writers.NewUpdate().With("ask", free).Model((*Session)(nil)).
		Table("ask").TableExpr("users AS u").
		Set(
			"generation = ask.generation, oldest_generation = ask.oldest_generation, refresh_key_id = "+
				"ask.refresh_key_id").
		Set("rotated_at = ask.rotated_at, refresh_expires_at = ask.refresh_expires_at").
		Set("access_expires_at = greatest(s.access_expires_at, ask.access_expires_at)").
		// A row is updated once, so of two asks for it in one batch only one is answered.
		Where("s.id = ask.id AND s.generation = ask.generation - 1 AND s.ends_at > ask.rotated_at").
		// "+ 0" keeps planners on the primary keys
		Where("u.id = s.user_id + 0 AND NOT u.disabled AND (u.email_verified OR NOT ask.verified)").
		Where("NOT u.has_upstream").
		Returning("ask.ordinal, ask.rights AS rights_generation, ?, ?, ?", bun.Safe(rolesColumn),
			columnsOf[User](db.Handle, "u.%"), columnsOf[Session](db.Handle, "s.% AS session_%"))
}

func (db *DB) rotateAll(asks []rotationAsk) ([]*Rotated, error) {
	if db.engine == migrations.SQLite {
		return db.rotateEach(asks)
	}
	rotated, err := prepared(context.Background(), db.Handle, "rotate", db.rotationQuery,
		column(asks, func(a rotationAsk) string { return a.id }),
		column(asks, func(a rotationAsk) int64 { return a.next.Generation }),
		column(asks, func(a rotationAsk) int64 { return a.next.OldestGeneration }),
		column(asks, func(a rotationAsk) string { return a.next.RefreshKeyID }),
		column(asks, func(a rotationAsk) int64 { return int64(a.next.RotatedAt) }),
		column(asks, func(a rotationAsk) int64 { return int64(a.next.AccessExpiresAt) }),
		column(asks, func(a rotationAsk) int64 { return int64(a.next.RefreshExpiresAt) }),
		column(asks, func(a rotationAsk) int64 { return a.RightsGeneration }),
		column(asks, func(a rotationAsk) bool { return a.VerifiedEmail }))
	if err != nil {
		return nil, err
	}
	answers := make([]*Rotated, len(asks))
	for _, row := range rotated {
		answers[row.Ordinal-1] = row
	}
	return answers, nil
}

func (db *DB) rotateEach(asks []rotationAsk) ([]*Rotated, error) {
	answers := make([]*Rotated, len(asks))
	return answers, db.InTx(context.Background(), func(ctx context.Context, tx Handle) (err error) {
		for i, ask := range asks {
			if answers[i], err = rotateOne(ctx, tx, ask); err != nil && !errors.Is(err, ErrNotFound) {
				return err
			}
		}
		return nil
	})
}

func rotateOne(ctx context.Context, tx Handle, ask rotationAsk) (*Rotated, error) {
	user, err := tx.Users().one(ctx, "u.id = (SELECT user_id FROM sessions WHERE id = ?)", ask.id)
	if err != nil || user.Disabled || user.HasUpstream || user.RightsGeneration != ask.RightsGeneration ||
		ask.VerifiedEmail && !user.EmailVerified {
		return nil, err
	}
	session, err := tx.Sessions().Rotate(ctx, ask.id, ask.next)
	if err != nil {
		return nil, err
	}
	return &Rotated{User: *user, Session: *session}, nil
}
