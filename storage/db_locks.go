package storage

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/postgres"
)

// Lock holds the named locks, across replicas, until the transaction ends. A
// crashed holder leaves nothing behind. On SQLite a transaction already
// excludes every other writer.
func (h Handle) Lock(ctx context.Context, names ...string) error {
	if h.engine == migrations.SQLite || len(names) == 0 {
		return nil
	}
	return h.exec(ctx, postgres.AdvisoryLock(h.writer, names...))
}

// forUpdate locks the selected rows until the transaction ends.
func (h Handle) forUpdate(query *bun.SelectQuery) *bun.SelectQuery {
	if h.engine == migrations.Postgres {
		return query.For("UPDATE")
	}
	return query
}

// unlessLocked is forUpdate that passes over rows which others hold, so that
// background work neither waits for requests nor deadlocks with them.
func (h Handle) unlessLocked(query *bun.SelectQuery) *bun.SelectQuery {
	if h.engine == migrations.Postgres {
		return query.For("UPDATE SKIP LOCKED")
	}
	return query
}
