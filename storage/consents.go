package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Consent is what a user has allowed a client.
type Consent struct {
	bun.BaseModel `bun:"table:consents"`

	UserID   int64
	ClientID string
	Scope    Words
	Audience Words
	// Claims are the custom claims about the user that the client had, each as NAME=SOURCE.
	Claims    Lines
	CreatedAt Instant
}

// ConsentKey names a consent.
type ConsentKey struct {
	UserID   int64
	ClientID string
}

// Key names the consent.
func (c *Consent) Key() ConsentKey { return ConsentKey{c.UserID, c.ClientID} }

// Consents is the table of consents.
type Consents struct{ h Handle }

// Consents returns the table.
func (h Handle) Consents() Consents { return Consents{h} }

// Get finds a user's consent to a client.
func (t Consents) Get(ctx context.Context, userID int64, clientID string) (*Consent, error) {
	return lookUp(ctx, t.h, "consent", func(consent *Consent) *bun.SelectQuery {
		return t.h.reader.NewSelect().Model(consent).Where("user_id = $1 AND client_id = $2")
	}, userID, clientID)
}

// OfUser returns a user's consents.
func (t Consents) OfUser(ctx context.Context, userID int64) (consents []*Consent, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&consents).Where("user_id = ?", userID))
	return consents, err
}

// Among returns those of the consents that are given, and perhaps others.
func (t Consents) Among(ctx context.Context, keys []ConsentKey) (map[ConsentKey]*Consent, error) {
	consents, err := prepared(ctx, t.h, "consents", func(consent *Consent) *bun.SelectQuery {
		return t.h.reader.NewSelect().Model(consent).Where(t.h.among("user_id", "$1")).
			Where(t.h.among("client_id || ''", "$2")) // The "||" keeps planners from trying every pair.
	}, listOf(t.h, column(keys, func(key ConsentKey) int64 { return key.UserID })),
		listOf(t.h, column(keys, func(key ConsentKey) string { return key.ClientID })))
	return byKey(consents, (*Consent).Key), err
}

// Put stores a consent, or replaces what it allows.
func (t Consents) Put(ctx context.Context, consent *Consent) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(consent).
		On("CONFLICT (user_id, client_id) DO UPDATE").
		Set("scope = EXCLUDED.scope, audience = EXCLUDED.audience, claims = EXCLUDED.claims"))
}

// Delete removes a consent, and reports whether there was one.
func (t Consents) Delete(ctx context.Context, userID int64, clientID string) (bool, error) {
	deleted, err := t.h.count(ctx,
		t.h.writer.NewDelete().Table("consents").Where("user_id = ? AND client_id = ?", userID, clientID))
	return deleted > 0, err
}

// DeleteOfUser removes all of a user's consents.
func (t Consents) DeleteOfUser(ctx context.Context, userID int64) error {
	return t.h.deleteOfUser(ctx, "consents", userID)
}

// Consent is [Consents.Get].
func (db *DB) Consent(key ConsentKey) (*Consent, error) {
	return orNotFound(db.batchers.consents.Do(key))
}

func (db *DB) readConsents(keys []ConsentKey) ([]*Consent, error) {
	given, err := db.Consents().Among(context.Background(), keys)
	return column(keys, func(key ConsentKey) *Consent { return copyOf(given[key]) }), err
}
