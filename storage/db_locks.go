package storage

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/postgres"
)

// Lock takes the named locks, which all replicas share, until the transaction ends. If the process crashes, the
// database releases the locks. On SQLite, Lock does nothing, because a transaction already excludes all other
// writers.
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

// forUpdateSkipLocked is like forUpdate, but skips rows that another transaction has locked. Batches and background
// jobs use it, so that they neither wait for requests nor deadlock with them.
func (h Handle) forUpdateSkipLocked(query *bun.SelectQuery) *bun.SelectQuery {
	if h.engine == migrations.Postgres {
		return query.For("UPDATE SKIP LOCKED")
	}
	return query
}
