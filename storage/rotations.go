package storage

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/migrations"
)

type rotationAsk struct {
	id   string
	next Rotation
}

// RotateSession is [Sessions.Rotate], except that concurrent calls share one
// commit. It returns when that commit is durable.
func (db *DB) RotateSession(ctx context.Context, id string, next Rotation) (*Session, error) {
	session, err := db.hot.rotations.ask(rotationAsk{id, next})
	if err != nil || session != nil {
		return session, err
	}
	// It lost, or its row was locked: a batch waits for no row, so it cannot deadlock or hold up others.
	return db.Sessions().Rotate(ctx, id, next)
}

func (db *DB) rotator() func([]rotationAsk) ([]*Session, error) {
	if db.engine == migrations.SQLite {
		return db.rotateInTurn
	}
	free := db.writers.NewSelect().ColumnExpr("ask.*").
		TableExpr("unnest($1::text[], $2::bigint[], $3::bigint[], $4::text[], $5::bigint[], $6::bigint[], $7::bigint[]) WITH ORDINALITY " +
			"AS ask (id, generation, oldest_generation, refresh_key_id, rotated_at, access_expires_at, refresh_expires_at, ordinal)").
		Join("JOIN sessions AS held ON held.id = ask.id").For("NO KEY UPDATE OF held SKIP LOCKED")
	update := &statement{db: db, pool: db.writers, text: db.writers.NewUpdate().With("ask", free).Model((*Session)(nil)).Table("ask").
		Set("generation = ask.generation, oldest_generation = ask.oldest_generation, refresh_key_id = ask.refresh_key_id").
		Set("rotated_at = ask.rotated_at, refresh_expires_at = ask.refresh_expires_at").
		Set("access_expires_at = greatest(s.access_expires_at, ask.access_expires_at)").
		// A row is updated once, so of two asks for it in one batch only one is answered.
		Where("s.id = ask.id AND s.generation = ask.generation - 1 AND s.ends_at > ask.rotated_at").
		Returning("?TableColumns, ask.ordinal").String()}

	return func(asks []rotationAsk) ([]*Session, error) {
		var rotated []struct {
			Session `bun:",extend"`
			Ordinal int
		}
		err := update.scan(&rotated,
			column(asks, func(a rotationAsk) string { return a.id }),
			column(asks, func(a rotationAsk) int64 { return a.next.Generation }),
			column(asks, func(a rotationAsk) int64 { return a.next.OldestGeneration }),
			column(asks, func(a rotationAsk) string { return a.next.RefreshKeyID }),
			column(asks, func(a rotationAsk) int64 { return int64(a.next.RotatedAt) }),
			column(asks, func(a rotationAsk) int64 { return int64(a.next.AccessExpiresAt) }),
			column(asks, func(a rotationAsk) int64 { return int64(a.next.RefreshExpiresAt) }))
		if err != nil {
			return nil, err
		}
		answers := make([]*Session, len(asks))
		for i := range rotated {
			answers[rotated[i].Ordinal-1] = &rotated[i].Session
		}
		return answers, nil
	}
}

func (db *DB) rotateInTurn(asks []rotationAsk) ([]*Session, error) {
	answers := make([]*Session, len(asks))
	return answers, db.InTx(context.Background(), func(ctx context.Context, tx Handle) (err error) {
		for i, ask := range asks {
			if answers[i], err = tx.Sessions().Rotate(ctx, ask.id, ask.next); err != nil && !errors.Is(err, ErrNotFound) {
				return err
			}
		}
		return nil
	})
}
