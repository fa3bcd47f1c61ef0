package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// LinkPurpose says what a mailed link does.
type LinkPurpose string

const (
	LinkReset       LinkPurpose = "reset"
	LinkVerify      LinkPurpose = "verify"
	LinkChangeEmail LinkPurpose = "change_email"
)

// Link is a one-time secret that was mailed to Email as part of a URL. Only the secret's hash is stored.
type Link struct {
	bun.BaseModel `bun:"table:links"`

	Hash    string `bun:",pk"`
	Purpose LinkPurpose
	// UserID is 0 in a decoy, which is the link that is stored when a request names an unknown email address.
	UserID    int64 `bun:",nullzero"`
	Email     string
	ExpiresAt Timestamp
}

type Links struct{ secrets[Link] }

func (h Handle) Links() Links { return Links{secrets[Link]{h}} }

// OfUser returns the user's unexpired link for a purpose. If there are several, it returns the last to expire.
func (t Links) OfUser(ctx context.Context, userID int64, purpose LinkPurpose) (*Link, error) {
	link := new(Link)
	return link, t.h.scan(ctx, t.h.reader.NewSelect().Model(link).
		Where("user_id = ? AND purpose = ? AND expires_at > ?", userID, purpose, Now()).
		Order("expires_at DESC").Limit(1))
}

func (t Links) DeleteOfUser(ctx context.Context, userID int64, purposes ...LinkPurpose) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("links").
		Where("user_id = ? AND purpose IN (?)", userID, bun.List(purposes)))
}
