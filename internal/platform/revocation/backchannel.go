package revocation

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/storage"
)

// BackchannelLogoutKind is the outbox kind of back-channel logouts.
const BackchannelLogoutKind = "backchannel_logout"

const backchannelLogoutTTL = time.Hour

// BackchannelLogout tells a client that one of its sessions has ended. It contains only IDs and is not sealed, so that
// commands without the vault can queue it.
type BackchannelLogout struct {
	ClientID  string `json:"client_id"`
	UserID    int64  `json:"user_id"`
	SessionID string `json:"session_id"`
}

func (b BackchannelLogout) Destination() outbox.Destination {
	return outbox.Destination{Group: b.ClientID}
}

// queueBackchannelLogouts queues a logout for each OpenID session whose client has a URI for it.
func (r Revoker) queueBackchannelLogouts(ctx context.Context, sessions []*storage.Session) error {
	if r.Reason == Revoke { // The client revoked the session itself, so it already knows.
		return nil
	}
	var logouts []outbox.Entry[BackchannelLogout]
	hasLogoutURI := map[string]bool{}
	for _, session := range sessions {
		if !slices.Contains(session.Scope, "openid") {
			continue
		}
		if _, known := hasLogoutURI[session.ClientID]; !known {
			client, err := r.Tx.Clients().ByID(ctx, session.ClientID)
			if err != nil && !errors.Is(err, storage.ErrNotFound) {
				return err
			}
			hasLogoutURI[session.ClientID] = err == nil && client.BackchannelLogoutURI != ""
		}
		if hasLogoutURI[session.ClientID] {
			logout := BackchannelLogout{ClientID: session.ClientID, UserID: session.UserID, SessionID: session.ID}
			logouts = append(logouts, outbox.Entry[BackchannelLogout]{ID: rand.Text(), Message: logout})
		}
	}
	queue := outbox.Queue[BackchannelLogout]{Kind: BackchannelLogoutKind}
	return queue.AddAll(ctx, r.Tx, backchannelLogoutTTL, logouts...)
}
