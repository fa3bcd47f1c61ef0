package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Hook is a URL that Latchkey asks before it issues a token or creates an account.
//
// Each field with a flag tag declares an option; package option explains the tags.
type Hook struct {
	bun.BaseModel `bun:"table:hooks"`

	ID       string   `bun:",pk" json:"id" flag:"id" is:"fixed required" label:"Id" doc:"The hook's ID, such as billing. Up to 64 lower-case letters, digits, dots, dashes and underscores."`
	On       string   `bun:"-" json:"on" flag:"on" is:"required" label:"Runs on" doc:"When the hook is asked: token, before a token is issued, or signup, before an account is created."`
	URL      string   `bun:"-" json:"url" flag:"url" is:"required" label:"URL" doc:"The URL to which the question is posted."`
	Clients  []string `bun:"-" json:"clients" flag:"client" label:"Clients" unset:"All" doc:"The clients whose tokens the hook is asked about. latchkey-standard is the JSON API. The default is all."`
	FailOpen bool     `bun:"-" json:"fail_open" flag:"fail-open" label:"Fails open" doc:"If the hook fails or is too slow, go on without it. By default the request then fails with 503."`
	// Secret carries a plain secret to or from the registry. It is never stored.
	Secret string `bun:"-" json:"secret" flag:"secret-file" is:"secret" label:"Your own secret" doc:"A signing secret to use instead of a generated one: whsec_ followed by the base64 of 24 to 64 random bytes."`
	// SecretRotatedAt is zero unless the current secret came from a rotation. It is stored with the options.
	SecretRotatedAt Timestamp `bun:"-" json:"secret_rotated_at"`

	Options optionsColumn
	SigningKeys
	CreatedAt Timestamp
}

// AfterScanRow is called by bun.
func (h *Hook) AfterScanRow(context.Context) error { return h.Options.decode(h) }

type Hooks struct{ h Handle }

func (h Handle) Hooks() Hooks { return Hooks{h} }

// All returns every hook, sorted by ID.
func (t Hooks) All(ctx context.Context) (all []*Hook, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&all).Order("id"))
	return all, err
}

func (t Hooks) Insert(ctx context.Context, hook *Hook) error {
	if err := hook.Options.encode(hook); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(hook).Returning("NULL"))
}

func (t Hooks) Update(ctx context.Context, hook *Hook) error {
	if err := hook.Options.encode(hook); err != nil {
		return err
	}
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(hook).WherePK())
}

func (t Hooks) Delete(ctx context.Context, id string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("hooks").Where("id = ?", id))
}
