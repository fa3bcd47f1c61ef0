package throttle

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

const (
	// addressKnownFor is how long after a sign-in an address is let through a lock.
	addressKnownFor = 90 * 24 * time.Hour
	// BrowserKnownFor is how long a browser is known after a sign-in. Browsers keep no cookie for longer.
	BrowserKnownFor = 400 * 24 * time.Hour
	// resetPassTime is how long after a reset its address is let through its limit.
	resetPassTime = 15 * time.Minute
)

// isOwnAddress reports whether the caller's address is not shared with strangers.
func isOwnAddress(ctx context.Context, relay string) bool {
	from := caller.From(ctx)
	return relay == "" && from.Address.IsValid() && !from.Proxy
}

// Remember notes that a user has signed in from the caller's browser and address.
func Remember(ctx context.Context, tx storage.Handle, userID int64, relay string) error {
	if err := RememberBrowser(ctx, tx, userID); err != nil || !isOwnAddress(ctx, relay) {
		return err
	}
	until := storage.Now().Add(addressKnownFor)
	return tx.KnownAddresses().Put(ctx, storage.KnownAddress{UserID: userID, Network: network(ctx), ExpiresAt: until})
}

// RememberBrowser notes that a user has signed in from the caller's browser, if the caller is one.
func RememberBrowser(ctx context.Context, tx storage.Handle, userID int64) error {
	id := caller.From(ctx).BrowserID
	if id == "" {
		return nil
	}
	return tx.KnownBrowsers().Put(ctx, storage.KnownBrowser{
		BrowserID: id, UserID: userID, ExpiresAt: storage.Now().Add(BrowserKnownFor),
	})
}

// anyAccount stands for them all in a resetMark.
const anyAccount = "*"

func resetMark(ctx context.Context, account string) string {
	return "was-reset/" + account + "/" + network(ctx)
}

// RememberReset is Remember for a finished reset. Its sign-in may come from
// another browser or an app, so its address gets a pass too.
func RememberReset(ctx context.Context, tx storage.Handle, userID int64) error {
	pass := Rate{Count: 1, Window: resetPassTime}
	marks := buckets{}.with(resetMark(ctx, accountOf(userID)), pass, "").with(resetMark(ctx, anyAccount), pass, "")
	if err := marks.count(ctx, tx); err != nil {
		return err
	}
	return Remember(ctx, tx, userID, "")
}
