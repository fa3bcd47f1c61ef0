package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Upstream is another provider or a directory, through which users sign in.
type Upstream struct {
	bun.BaseModel `bun:"table:upstreams"`

	ID string `bun:",pk"`
	// Settings is a JSON object, without the secret that Sealed holds.
	Settings string
	Sealed   []byte `bun:",nullzero"`
	// Governs says that its users, unless they have a password here, depend on it alone.
	Governs bool
	// Enforces says that the addresses at its domains can sign in only through it.
	Enforces  bool
	UpdatedAt Instant
}

// Upstreams is the table of upstreams.
type Upstreams struct{ h Handle }

// Upstreams returns the table.
func (h Handle) Upstreams() Upstreams { return Upstreams{h} }

// All returns every upstream in the order of their ids.
func (t Upstreams) All(ctx context.Context) (upstreams []*Upstream, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&upstreams).Order("id"))
	return upstreams, err
}

// Enforcing returns the upstreams that enforce single sign-on, in the order of their ids.
func (t Upstreams) Enforcing(ctx context.Context) (upstreams []*Upstream, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&upstreams).Column("id", "settings").Where("enforces").Order("id"))
	return upstreams, err
}

// Governs reports whether there is such an upstream, and it governs its users.
func (t Upstreams) Governs(ctx context.Context, id string) (governs bool, err error) {
	err = t.h.scan(ctx,
		t.h.reader.NewRaw("SELECT EXISTS (SELECT 1 FROM upstreams WHERE id = ? AND governs)", id), &governs)
	return governs, err
}

// Put stores an upstream, or replaces the one with its id.
func (t Upstreams) Put(ctx context.Context, upstream *Upstream) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(upstream).On("CONFLICT (id) DO UPDATE").
		Set("settings = EXCLUDED.settings, sealed = EXCLUDED.sealed, governs = EXCLUDED.governs").
		Set("enforces = EXCLUDED.enforces, updated_at = EXCLUDED.updated_at").Returning("NULL"))
}

// Delete removes an upstream, or returns ErrNotFound.
func (t Upstreams) Delete(ctx context.Context, id string) error {
	return t.h.change(ctx, t.h.writer.NewDelete().Table("upstreams").Where("id = ?", id))
}
