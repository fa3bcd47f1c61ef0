package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// KnownBrowser records that a browser has signed in to an account.
type KnownBrowser struct {
	bun.BaseModel `bun:"table:known_browsers"`

	BrowserID string
	UserID    int64
	ExpiresAt Timestamp
}

type KnownBrowsers struct{ h Handle }

func (h Handle) KnownBrowsers() KnownBrowsers { return KnownBrowsers{h} }

// Put stores a browser, or renews its expiry.
func (t KnownBrowsers) Put(ctx context.Context, browser KnownBrowser) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(&browser).
		On("CONFLICT (browser_id, user_id) DO UPDATE").Set("expires_at = EXCLUDED.expires_at"))
}

func (t KnownBrowsers) Has(ctx context.Context, userID int64, browserID string) (bool, error) {
	return t.h.exists(ctx, "SELECT 1 FROM known_browsers WHERE browser_id = ? AND user_id = ? AND expires_at > ?",
		browserID, userID, Now())
}

// DeleteOthers deletes all of a user's browsers except the one with the ID keep.
func (t KnownBrowsers) DeleteOthers(ctx context.Context, userID int64, keep string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("known_browsers").
		Where("user_id = ? AND browser_id <> ?", userID, keep))
}
