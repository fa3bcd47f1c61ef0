package storage

import (
	"context"
	"hash/fnv"
	"slices"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// Lock holds the named locks, across replicas, until the transaction ends. A
// crashed holder leaves nothing behind. On SQLite a transaction already
// excludes every other writer.
func (h Handle) Lock(ctx context.Context, names ...string) error {
	if h.engine == migrations.SQLite || len(names) == 0 {
		return nil
	}
	ids := make([]int64, len(names))
	for i, name := range names {
		hash := fnv.New64a()
		_, _ = hash.Write([]byte("latchkey/" + name))
		ids[i] = int64(hash.Sum64() >> 1)
	}
	slices.Sort(ids) // one order for everyone, so no deadlock
	return h.exec(ctx, h.writer.NewRaw(
		"SELECT pg_advisory_xact_lock(id) FROM unnest(ARRAY[?]::bigint[]) AS id", bun.List(ids)))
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
