package storage

import (
	"cmp"
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// RevocationKind says what a revocation's id names.
type RevocationKind string

// The kinds.
const (
	RevokedToken   RevocationKind = "token"
	RevokedSession RevocationKind = "session"
	RevokedUser    RevocationKind = "user"
	RevokedRole    RevocationKind = "role"
	RevokedClient  RevocationKind = "client"
	RevokedKey     RevocationKind = "key"
)

// Revocation refuses tokens that would otherwise be good until ExpiresAt.
type Revocation struct {
	bun.BaseModel `bun:"table:revocations,alias:r"`

	Kind RevocationKind `bun:",pk"`
	ID   string         `bun:",pk"`
	// Generation spares the tokens of that generation and later. Zero spares none.
	Generation int64
	ExpiresAt  Instant
	// Position orders the rows as their transactions committed.
	Position int64
}

// Revocations is the table of revoked tokens, sessions and rights.
type Revocations struct{ h Handle }

// Revocations returns the table.
func (h Handle) Revocations() Revocations { return Revocations{h} }

// Add records a revocation as the last step of the transaction. It replaces an
// earlier one of the same kind and id, but never shortens it.
func (t Revocations) Add(revocation Revocation) {
	t.h.tx.revocations = append(t.h.tx.revocations, revocation)
}

// write takes positions from a counter whose row stays locked until the commit,
// so no row can appear behind one that a reader has seen. Positions follow the
// clock, which keeps readers' cursors good when a backup is restored.
func (t Revocations) write(ctx context.Context, rows []Revocation) error {
	last, err := prepared(ctx, t.h, "take positions", func(*Revocation) *bun.UpdateQuery {
		return t.h.writer.NewUpdate().Table("counters").
			Set("value = CASE WHEN value > $1 THEN value ELSE $1 END + $2").
			Where("name = ?", revocationPosition).Returning("value AS position")
	}, int64(Now()), int64(len(rows)))
	if err != nil || len(last) == 0 {
		return cmp.Or(err, ErrNotFound)
	}
	for i := range rows {
		rows[i].Position = last[0].Position - int64(len(rows)-1-i)
	}
	for batch := range slices.Chunk(rows, sweepBatch) {
		err := t.h.exec(ctx, t.h.writer.NewInsert().Model(&batch).On("CONFLICT (kind, id) DO UPDATE").
			Set("generation = EXCLUDED.generation, position = EXCLUDED.position").
			Set(
				"expires_at = CASE WHEN r.expires_at > EXCLUDED.expires_at THEN r.expires_at ELSE "+
					"EXCLUDED.expires_at END"))
		if err != nil {
			return err
		}
	}
	return nil
}

// Among returns those of the ids that are revoked.
func (t Revocations) Among(ctx context.Context, kind RevocationKind, ids []string) (revoked []string, err error) {
	if len(ids) == 0 {
		return nil, nil
	}
	rows, err := prepared(ctx, t.h, "revoked", func(row *Revocation) *bun.SelectQuery {
		return t.h.reader.NewSelect().Model(row).Column("id").Where("kind = $1").Where(t.h.among("id", "$2"))
	}, string(kind), listOf(t.h, ids))
	return column(rows, func(row *Revocation) string { return row.ID }), err
}

// Confirm makes the transaction's commit wait for synchronous standbys, although it changes nothing. A
// revocation that is found done may have come from a commit which no standby has, and a failover would undo it.
func (t Revocations) Confirm(ctx context.Context) error {
	if t.h.engine == migrations.SQLite {
		return nil
	}
	// A row lock is logged, and this kind holds up no update.
	return t.h.exec(ctx, t.h.writer.NewSelect().Table("counters").Column("name").
		Where("name = ?", revocationPosition).For("KEY SHARE"))
}

// After returns, in order, the unexpired rows beyond a position.
func (t Revocations) After(ctx context.Context, position int64, limit int) ([]Revocation, error) {
	var rows []Revocation
	err := t.h.scan(ctx, t.h.reader.NewSelect().Model(&rows).
		Where("position > ? AND expires_at + 0 > ?", position, Now()). // "+ 0" keeps planners on the position index
		Order("position").Limit(int64(limit)))
	return rows, err
}

// Head returns the position of the latest row ever committed.
func (t Revocations) Head(ctx context.Context) (int64, error) {
	return t.h.Counters().Get(ctx, revocationPosition)
}
