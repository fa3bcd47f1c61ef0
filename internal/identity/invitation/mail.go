package invitation

import (
	"time"

	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/storage"
)

const (
	// MailKind is the outbox's name for invitations.
	MailKind = "invitation"
	// Path is the page that an invitation opens.
	Path = "/invitation"

	mailLifetime = 24 * time.Hour
)

// Mail is a queued invitation. The delivering server builds the link, because a command may not know the issuer.
type Mail struct {
	To        string            `json:"to"`
	Token     string            `json:"token"`
	ExpiresAt storage.Timestamp `json:"expires_at"`
}

func (m Mail) Destination() outbox.Destination { return mail.DestinationOf(m.To) }

func Link(issuer, token string) string { return issuer + Path + "?token=" + token }

func (m Mail) Message(site, issuer string) mail.Message {
	return mail.Message{
		To: m.To, Subject: "Your invitation to " + site,
		Body: "You are invited to " + site + ". To create your account, open this link before " +
			m.ExpiresAt.Time().Format("2 Jan 2006, 15:04 UTC") + ":\n\n" + Link(issuer, m.Token) +
			"\n\nIf you did not expect this, ignore this mail.\n",
	}
}
