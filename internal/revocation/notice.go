package revocation

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/internal/outbox"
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

func (r Revoker) announce(ctx context.Context, session *storage.Session) error {
	if !session.Announced || r.Reason == Revoke { // a client knows what it revoked itself
		return nil
	}
	queue := outbox.Queue[Notice]{Kind: NoticeKind}
	return queue.Add(ctx, r.Tx, Notice{ClientID: session.ClientID, UserID: session.UserID, SessionID: session.ID}, noticeLife)
}
