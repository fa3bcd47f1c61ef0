package throttle

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

const (
	// knownIPTTL is how long after a login an IP address bypasses the lockout.
	knownIPTTL = 90 * 24 * time.Hour
	// KnownBrowserTTL is how long a browser stays known after a login. Browsers cap a cookie's lifetime at 400 days.
	KnownBrowserTTL = 400 * 24 * time.Hour
	// resetBypassTTL is how long after a password reset its IP address bypasses the rate limit.
	resetBypassTTL = 15 * time.Minute
)

// hasOwnIP reports whether the IP address is the user's own, and not that of a proxy or a forwarding client.
func hasOwnIP(ctx context.Context, relayClientID string) bool {
	from := caller.From(ctx)
	return relayClientID == "" && from.Address.IsValid() && !from.MaybeProxy
}

// RememberLogin marks the caller's browser and IP address as known for the user.
func RememberLogin(ctx context.Context, tx storage.Handle, userID int64, relayClientID string) error {
	if err := RememberBrowser(ctx, tx, userID); err != nil || !hasOwnIP(ctx, relayClientID) {
		return err
	}
	until := storage.Now().Add(knownIPTTL)
	return tx.KnownAddresses().Put(ctx, storage.KnownAddress{UserID: userID, Network: network(ctx), ExpiresAt: until})
}

// RememberBrowser marks the caller's browser as known for the user. It does nothing for other callers.
func RememberBrowser(ctx context.Context, tx storage.Handle, userID int64) error {
	id := caller.From(ctx).BrowserID
	if id == "" {
		return nil
	}
	return tx.KnownBrowsers().Put(ctx, storage.KnownBrowser{
		BrowserID: id, UserID: userID, ExpiresAt: storage.Now().Add(KnownBrowserTTL),
	})
}

// anyAccount makes a resetMark that applies to every account.
const anyAccount = "*"

// resetMark names the bucket which records that the caller's IP address has just reset an account's password.
func resetMark(ctx context.Context, account string) string {
	return "was-reset/" + account + "/" + network(ctx)
}

// RememberReset marks the caller as known after a password reset. The next login may come from another browser or an
// app, so the caller's IP address also bypasses its rate limit for a while.
func RememberReset(ctx context.Context, tx storage.Handle, userID int64) error {
	once := Rate{Count: 1, Window: resetBypassTTL}
	marks := buckets{}.with(resetMark(ctx, accountOf(userID)), once, "").with(resetMark(ctx, anyAccount), once, "")
	if err := marks.count(ctx, tx); err != nil {
		return err
	}
	return RememberLogin(ctx, tx, userID, "")
}
