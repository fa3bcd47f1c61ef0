package storage

import (
	"cmp"
	"context"
	"slices"

	"github.com/uptrace/bun"
)

// Identity is an account at another provider. The provider is a URL, or a bare name from an import.
type Identity struct {
	Provider string `json:"provider" bun:",pk"`
	Subject  string `json:"subject" bun:",pk"`
}

// LinkedIdentity is an identity and its user.
type LinkedIdentity struct {
	bun.BaseModel `bun:"table:identities"`

	Identity
	UserID int64
	// UpstreamID is the upstream through which it last signed in, if that still exists.
	UpstreamID string
	// Label is its address or name there, to show.
	Label string
	// MappedRoles are the roles that the user holds only because of it.
	MappedRoles Words
	LastUsedAt  Instant
}

// Name says which upstream the identity is of, or else which provider.
func (l *LinkedIdentity) Name() string { return cmp.Or(l.UpstreamID, l.Provider) }

// Identities is the table of identities. A change needs the lock of their user.
type Identities struct{ h Handle }

// Identities returns the table.
func (h Handle) Identities() Identities { return Identities{h} }

// Get finds an identity.
func (t Identities) Get(ctx context.Context, identity Identity) (*LinkedIdentity, error) {
	linked := &LinkedIdentity{Identity: identity}
	return linked, t.h.scan(ctx, t.h.reader.NewSelect().Model(linked).WherePK())
}

// OfUser returns a user's identities, in order.
func (t Identities) OfUser(ctx context.Context, userID int64) (linked []*LinkedIdentity, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&linked).Where("user_id = ?", userID).Order("provider", "subject"))
	return linked, err
}

// OfUpstream returns the next identities of a provider that last signed in through an upstream.
func (t Identities) OfUpstream(ctx context.Context, id string, after Identity) (linked []*LinkedIdentity, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&linked).
		Where("provider = ? AND subject > ? AND upstream_id = ?", after.Provider, after.Subject, id).
		Order("subject").Limit(MaxPage))
	return linked, err
}

// Governor returns the id of an upstream that governs its users and at which the user has an identity, or "".
func (t Identities) Governor(ctx context.Context, userID int64) (id string, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(`SELECT coalesce(min(up.id), '') FROM identities AS i
		JOIN upstreams AS up ON up.id = i.upstream_id WHERE i.user_id = ? AND up.governs`, userID), &id)
	return id, err
}

// UpdateHasUpstream sets a locked user's HasUpstream from their identities, so that
// a user who has no upstream to ask stays on the fast path of a refresh.
func (t Identities) UpdateHasUpstream(ctx context.Context, user *User) error {
	identities, err := t.OfUser(ctx, user.ID)
	has := slices.ContainsFunc(identities, func(linked *LinkedIdentity) bool { return linked.UpstreamID != "" })
	if err != nil || has == user.HasUpstream {
		return err
	}
	user.HasUpstream = has
	return t.h.Users().Update(ctx, user, "has_upstream")
}

// Insert links an identity, or returns ErrDuplicate.
func (t Identities) Insert(ctx context.Context, linked *LinkedIdentity) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(linked))
}

// Update writes the whole row.
func (t Identities) Update(ctx context.Context, linked *LinkedIdentity) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(linked).WherePK())
}

// Delete unlinks an identity, or returns ErrNotFound. Its upstream sessions go with it.
func (t Identities) Delete(ctx context.Context, identity Identity) error {
	return t.h.change(ctx, t.h.writer.NewDelete().Model(&LinkedIdentity{Identity: identity}).WherePK())
}
