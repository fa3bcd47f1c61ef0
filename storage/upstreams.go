package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Upstream is an external identity provider or directory through which users sign in.
type Upstream struct {
	bun.BaseModel `bun:"table:upstreams"`

	ID string `bun:",pk"`
	// Settings is a JSON object. It omits the upstream's secret, which is in Sealed.
	Settings string
	Sealed   []byte `bun:",nullzero"`
	// ManagesUsers means that the upstream's users depend on it alone, unless they have a password in Latchkey.
	ManagesUsers bool `bun:"governs"`
	// Enforces means that users with an email address at the upstream's domains can sign in only through the upstream.
	Enforces  bool
	UpdatedAt Timestamp
}

type Upstreams struct{ h Handle }

func (h Handle) Upstreams() Upstreams { return Upstreams{h} }

// All returns every upstream, sorted by ID.
func (t Upstreams) All(ctx context.Context) (upstreams []*Upstream, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&upstreams).Order("id"))
	return upstreams, err
}

// Enforcing returns the upstreams that enforce single sign-on, sorted by ID. Only ID and Settings are set.
func (t Upstreams) Enforcing(ctx context.Context) (upstreams []*Upstream, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&upstreams).Column("id", "settings").Where("enforces").Order("id"))
	return upstreams, err
}

// ManagesUsers reports whether the upstream exists and manages its users.
func (t Upstreams) ManagesUsers(ctx context.Context, id string) (bool, error) {
	return t.h.exists(ctx, "SELECT 1 FROM upstreams WHERE id = ? AND governs", id)
}

// Put stores an upstream, or replaces the upstream with the same ID.
func (t Upstreams) Put(ctx context.Context, upstream *Upstream) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(upstream).On("CONFLICT (id) DO UPDATE").
		Set("settings = EXCLUDED.settings, sealed = EXCLUDED.sealed, governs = EXCLUDED.governs").
		Set("enforces = EXCLUDED.enforces, updated_at = EXCLUDED.updated_at").Returning("NULL"))
}

// Delete removes an upstream, or returns ErrNotFound.
func (t Upstreams) Delete(ctx context.Context, id string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("upstreams").Where("id = ?", id))
}
