package storage

import (
	"cmp"
	"context"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// SCIMConnection lets one identity provider provision users and groups.
//
// Each field with a flag tag declares an option; package option explains the tags.
type SCIMConnection struct {
	bun.BaseModel `bun:"table:scim_connections,alias:c"`

	ID       string   `bun:",pk" json:"id" flag:"id" is:"fixed required" label:"Id" doc:"The connection's ID, such as entra. Up to 64 lower-case letters, digits, dots, dashes and underscores."`
	Org      string   `bun:"org_id,nullzero" json:"org" flag:"org" is:"fixed" label:"Organisation" unset:"The whole server" doc:"The slug or ID of the organisation to provision. Without one, the connection provisions the whole server."`
	MapRoles []string `bun:"-" json:"map_roles" flag:"map-role" label:"Role mappings" doc:"GROUP=ROLE gives a role to the members of the group with that display name. With an organisation, it is an organisation role."`
	// Token carries a plain token to or from the registry. It is never stored.
	Token string `bun:"-" json:"token" flag:"secret-file" is:"secret" label:"Your own token" doc:"A bearer token to use instead of a generated one: at least 32 random characters."`

	Options optionsColumn
	// TokenHash is empty while the connection is being deleted. The previous token also works until OldUntil.
	TokenHash    string `bun:",nullzero"`
	OldTokenHash string `bun:",nullzero"`
	OldUntil     Timestamp
	CreatedAt    Timestamp
	// OrgDomains are the verified domains of the organisation.
	OrgDomains WordList `bun:",scanonly"`
}

// AfterScanRow is a hook that bun calls.
func (c *SCIMConnection) AfterScanRow(context.Context) error { return c.Options.decode(c) }

type SCIMConnections struct{ h Handle }

func (h Handle) SCIMConnections() SCIMConnections { return SCIMConnections{h} }

// Of returns the connections of an organisation, or the server's own for "", sorted by ID.
func (t SCIMConnections) Of(ctx context.Context, orgID string) (all []*SCIMConnection, err error) {
	query := t.h.reader.NewSelect().Model(&all).Order("id")
	if whereIfSet(query, "org_id = ?", orgID); orgID == "" {
		query.Where("org_id IS NULL")
	}
	err = t.h.scan(ctx, query)
	return all, err
}

// OfAllOrgs returns the first connections of all organisations, sorted by ID.
func (t SCIMConnections) OfAllOrgs(ctx context.Context, limit int) (all []*SCIMConnection, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&all).Where("org_id IS NOT NULL").Order("id").Limit(int64(limit)))
	return all, err
}

func (t SCIMConnections) one(ctx context.Context, lock func(*bun.SelectQuery) *bun.SelectQuery, id string) (
	*SCIMConnection, error) {
	found := new(SCIMConnection)
	return found, t.h.scan(ctx, lock(t.h.reader.NewSelect().Model(found).Where("id = ?", id)))
}

func (t SCIMConnections) ByID(ctx context.Context, id string) (*SCIMConnection, error) {
	return t.one(ctx, func(query *bun.SelectQuery) *bun.SelectQuery { return query }, id)
}

// Keep reads a connection, which then cannot change before the transaction ends.
func (t SCIMConnections) Keep(ctx context.Context, id string) (*SCIMConnection, error) {
	return t.one(ctx, func(query *bun.SelectQuery) *bun.SelectQuery { return t.h.forKeyShare(query, "c") }, id)
}

// KeepSkipLocked is Keep for a batch, and also keeps the connections' organisations. It returns the IDs of the
// connections that it could keep without waiting.
func (t SCIMConnections) KeepSkipLocked(ctx context.Context, ids []string) ([]string, error) {
	kept, err := prepared(ctx, t.h, "kept SCIM connections", func(found *SCIMConnection) *bun.SelectQuery {
		query := t.h.writer.NewSelect().Model(found).Column("id", "options").Where(t.h.inList("id", "$1"))
		if t.h.engine == migrations.Postgres {
			query.Where("org_id IS NULL OR (SELECT true FROM orgs WHERE id = org_id FOR KEY SHARE SKIP LOCKED)").
				For("KEY SHARE SKIP LOCKED")
		}
		return query
	}, listArg(t.h, ids))
	return mapSlice(kept, func(connection *SCIMConnection) string { return connection.ID }), err
}

// Lock reads a connection and locks its row. It waits for the transactions that have called Keep.
func (t SCIMConnections) Lock(ctx context.Context, id string) (*SCIMConnection, error) {
	return t.one(ctx, t.h.forUpdate, id)
}

// ByTokenHash returns the connection whose current or previous token has a hash. It sets OrgDomains.
func (t SCIMConnections) ByTokenHash(ctx context.Context, hash string) (*SCIMConnection, error) {
	found, err := t.byTokenHashes(ctx, []string{hash})
	return orNotFound(found[0], err)
}

// SCIMConnectionByTokenHash is SCIMConnections.ByTokenHash. Concurrent calls are batched.
func (db *DB) SCIMConnectionByTokenHash(hash string) (*SCIMConnection, error) {
	return orNotFound(db.batchers.scimConnections.Do(hash))
}

// byTokenHashes returns a connection or nil for each hash.
func (t SCIMConnections) byTokenHashes(ctx context.Context, hashes []string) ([]*SCIMConnection, error) {
	found, err := prepared(ctx, t.h, "SCIM connections", func(found *SCIMConnection) *bun.SelectQuery {
		return t.h.reader.NewSelect().Model(found).ColumnExpr("?TableColumns").
			ColumnExpr("(SELECT domains FROM orgs WHERE id = c.org_id) AS org_domains").
			Where(t.h.inList("token_hash", "$1") + " OR " + t.h.inList("old_token_hash", "$1"))
	}, listArg(t.h, hashes))
	current := byKey(found, func(c *SCIMConnection) string { return c.TokenHash })
	old := byKey(found, func(c *SCIMConnection) string { return c.OldTokenHash })
	return mapSlice(hashes, func(hash string) *SCIMConnection { return copyOf(cmp.Or(current[hash], old[hash])) }), err
}

// Insert returns ErrDuplicate if the ID or the token is in use.
func (t SCIMConnections) Insert(ctx context.Context, connection *SCIMConnection) error {
	if err := connection.Options.encode(connection); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(connection).Returning("NULL"))
}

func (t SCIMConnections) Update(ctx context.Context, connection *SCIMConnection) error {
	if err := connection.Options.encode(connection); err != nil {
		return err
	}
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(connection).WherePK())
}

// DeleteIfClosed deletes a connection that has no token, with its users, groups and requests. The accounts stay.
func (t SCIMConnections) DeleteIfClosed(ctx context.Context, id string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("scim_connections").Where("id = ? AND token_hash IS NULL", id))
}
