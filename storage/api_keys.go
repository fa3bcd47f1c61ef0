package storage

import (
	"cmp"
	"context"

	"github.com/uptrace/bun"
)

// APIKey is a long-lived credential for one API.
type APIKey struct {
	bun.BaseModel `bun:"table:api_keys,alias:k"`

	ID string `bun:",pk"`
	// Hash is the SHA-256 of the key. Hint is the key's first few characters, by which its owner can tell it.
	Hash, Hint string
	// The key belongs to the organisation if there is one. UserID is then the member who made it, or 0 for an operator.
	UserID int64  `bun:",nullzero"`
	OrgID  string `bun:",nullzero"`
	// ClientID is the API's.
	ClientID string
	Name     string
	Scopes   WordList
	// UpstreamID and UpstreamOrgID are those of the session in which the key was made.
	UpstreamID, UpstreamOrgID string
	// SecondFactor is false if that session had none. It is true for a key that an operator made.
	SecondFactor         bool
	CreatedAt, ExpiresAt Timestamp
	LastUsedAt           Timestamp
}

// APIKeyMatch selects keys. An empty field does not filter.
type APIKeyMatch struct {
	ID     string
	UserID int64
	OrgID  string
	// Personal leaves out the keys of organisations.
	Personal                     bool
	UpstreamID, ExceptUpstreamID string
}

func (m APIKeyMatch) where(query bun.QueryBuilder) bun.QueryBuilder {
	for condition, arg := range map[string]string{
		"id = ?": m.ID, "org_id = ?": m.OrgID, "upstream_id = ?": m.UpstreamID, "upstream_id <> ?": m.ExceptUpstreamID,
	} {
		if arg != "" {
			query.Where(condition, arg)
		}
	}
	if m.UserID != 0 {
		query.Where("user_id = ?", m.UserID)
	}
	if m.Personal {
		query.Where("org_id IS NULL")
	}
	return query
}

type APIKeys struct{ h Handle }

func (h Handle) APIKeys() APIKeys { return APIKeys{h} }

func (t APIKeys) Insert(ctx context.Context, key *APIKey) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(key).Returning("NULL"))
}

// Find returns up to MaxPage matching keys that have not expired, newest first.
func (t APIKeys) Find(ctx context.Context, match APIKeyMatch) (keys []*APIKey, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&keys).ApplyQueryBuilder(match.where).
		Where("expires_at > ?", Now()).Order("created_at DESC", "id").Limit(MaxPage))
	return keys, err
}

// Delete deletes the matching keys and returns them. It fails for an empty match.
func (t APIKeys) Delete(ctx context.Context, match APIKeyMatch) (keys []*APIKey, err error) {
	err = t.h.scan(ctx, t.h.writer.NewDelete().Table("api_keys").ApplyQueryBuilder(match.where).Returning("*"), &keys)
	return keys, err
}

// RecordUse sets LastUsedAt to now. It skips a locked row.
func (t APIKeys) RecordUse(ctx context.Context, id string) error {
	unlocked := t.h.forUpdateSkipLocked(t.h.writer.NewSelect().Table("api_keys").Column("id").Where("id = ?", id))
	return t.h.exec(ctx,
		t.h.writer.NewUpdate().Table("api_keys").Set("last_used_at = ?", Now()).Where("id IN (?)", unlocked))
}

// APIKeyState is a key, with the facts that only the check of a key needs.
type APIKeyState struct {
	APIKey       `bun:",extend"`
	OrgSlug      string    `bun:",scanonly"`
	OrgUpdatedAt Timestamp `bun:",scanonly"`
	// HasFactor says whether the user has a second factor.
	HasFactor bool `bun:",scanonly"`
}

// APIKey returns the key with an ID or a hash, or ErrNotFound. Concurrent calls are batched.
func (db *DB) APIKey(idOrHash string) (*APIKeyState, error) {
	return orNotFound(db.batchers.apiKeys.Do(idOrHash))
}

func (db *DB) readAPIKeys(asked []string) ([]*APIKeyState, error) {
	found, err := prepared(batchContext, db.Handle, "API keys", func(key *APIKeyState) *bun.SelectQuery {
		return db.reader.NewSelect().Model(key).ColumnExpr("?TableColumns").
			ColumnExpr("o.slug AS org_slug, COALESCE(o.updated_at, 0) AS org_updated_at").
			Join("LEFT JOIN orgs AS o ON o.id = k.org_id").
			ColumnExpr(hasFactor("k.user_id") + " AS has_factor").
			Where(db.inList("k.hash", "$1") + " OR " + db.inList("k.id", "$1"))
	}, listArg(db.Handle, asked))
	byHash := byKey(found, func(key *APIKeyState) string { return key.Hash })
	byID := byKey(found, func(key *APIKeyState) string { return key.ID })
	return mapSlice(asked, func(name string) *APIKeyState { return copyOf(cmp.Or(byHash[name], byID[name])) }), err
}
