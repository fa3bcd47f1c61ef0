package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// LinkPurpose says what a mailed link does.
type LinkPurpose string

// The purposes.
const (
	LinkReset       LinkPurpose = "reset"
	LinkVerify      LinkPurpose = "verify"
	LinkChangeEmail LinkPurpose = "change_email"
)

// Link is a one-time token that was mailed to Email. Only its hash is stored.
type Link struct {
	bun.BaseModel `bun:"table:links"`

	Hash    string `bun:",pk"`
	Purpose LinkPurpose
	// UserID is zero in the decoy that a request for an unknown address leaves.
	UserID    int64 `bun:",nullzero"`
	Email     string
	ExpiresAt Timestamp
}

// Links is the table of mailed links.
type Links struct{ secrets[Link] }

func (h Handle) Links() Links { return Links{secrets[Link]{h}} }

// OfUser finds a user's newest link for a purpose, unless it has expired.
func (t Links) OfUser(ctx context.Context, userID int64, purpose LinkPurpose) (*Link, error) {
	link := new(Link)
	return link, t.h.scan(ctx, t.h.reader.NewSelect().Model(link).
		Where("user_id = ? AND purpose = ? AND expires_at > ?", userID, purpose, Now()).Order("expires_at DESC").
		Limit(1))
}

// DeleteOfUser deletes a user's links for the given purposes.
func (t Links) DeleteOfUser(ctx context.Context, userID int64, purposes ...LinkPurpose) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("links").
		Where("user_id = ? AND purpose IN (?)", userID, bun.List(purposes)))
}
