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

// NoticeKind is the outbox's name for notices.
const NoticeKind = "backchannel_logout"

const noticeLife = time.Hour

// Notice tells a client that one of its sessions has ended. It holds only ids
// and is not sealed, so that commands without the secret can queue it.
type Notice struct {
	ClientID  string `json:"client_id"`
	UserID    int64  `json:"user_id"`
	SessionID string `json:"session_id"`
}

// Destination implements outbox.Addressed.
func (n Notice) Destination() outbox.Destination { return outbox.Destination{Group: n.ClientID} }

// queueLogoutTokens queues a notice for each OpenID session whose client wants one now.
func (r Revoker) queueLogoutTokens(ctx context.Context, sessions []*storage.Session) error {
	if r.Reason == Revoke { // a client knows what it revoked itself
		return nil
	}
	var notices []outbox.Named[Notice]
	listens := map[string]bool{}
	for _, session := range sessions {
		if !slices.Contains(session.Scope, "openid") {
			continue
		}
		if _, known := listens[session.ClientID]; !known {
			client, err := r.Tx.Clients().ByID(ctx, session.ClientID)
			if err != nil && !errors.Is(err, storage.ErrNotFound) {
				return err
			}
			listens[session.ClientID] = err == nil && client.BackchannelLogoutURI != ""
		}
		if !listens[session.ClientID] {
			continue
		}
		notice := Notice{ClientID: session.ClientID, UserID: session.UserID, SessionID: session.ID}
		notices = append(notices, outbox.Named[Notice]{ID: rand.Text(), Message: notice})
	}
	queue := outbox.Queue[Notice]{Kind: NoticeKind}
	return queue.AddAll(ctx, r.Tx, noticeLife, notices...)
}
