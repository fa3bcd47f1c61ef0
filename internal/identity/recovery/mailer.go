package recovery

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// Mailer makes links and queues their mails. It needs no other service, so registration can use it.
type Mailer struct {
	Mail *outbox.Queue[mail.Message]
	// Issuer starts each link, and Site is the name that mails go by.
	Issuer, Site string
}

// Welcome queues a new user's verification mail within their registration.
func (m *Mailer) Welcome(ctx context.Context, tx storage.Handle, user *storage.User) error {
	return m.send(ctx, tx, storage.LinkVerify, user, user.Email, "")
}

// mailTemplate is the mail that carries one kind of link. Its text holds nothing
// that a user typed, so nobody can use it to send a stranger a message.
type mailTemplate struct {
	life                   time.Duration
	path                   string
	subject, lead, closing string
}

var mailTemplates = map[storage.LinkPurpose]mailTemplate{
	storage.LinkReset: {
		time.Hour, "/reset-password", "Reset your %s password",
		"To choose a new password for %s, open this link within an hour:",
		"If you did not ask for this, ignore this mail. Your password stays as it is.",
	},
	storage.LinkVerify: {
		24 * time.Hour, "/verify-email", "Verify your email address for %s",
		"To verify this address for %s, open this link within a day:",
		"If you did not create this account, do not open the link.",
	},
	storage.LinkChangeEmail: {
		24 * time.Hour, "/verify-email", "Confirm your new email address for %s",
		"To use this address for %s, open this link within a day:",
		"If you did not ask for this, do not open the link.",
	},
}

func hashOf(token string) string {
	sum := sha256.Sum256([]byte(strings.TrimSpace(token)))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// send stores a link to an address and queues its mail. For an empty user it does
// the same work for a decoy, so that timing does not tell which addresses exist. The warning may be "".
func (m *Mailer) send(
	ctx context.Context, tx storage.Handle, purpose storage.LinkPurpose, user *storage.User, email, warning string,
) error {
	form, token := mailTemplates[purpose], ticket.NewSecret()
	link := &storage.Link{
		Hash: hashOf(token), Purpose: purpose, UserID: user.ID, Email: email, ExpiresAt: storage.Now().Add(form.life),
	}
	if err := tx.Links().Insert(ctx, link); err != nil {
		return err
	}
	if err := keepJourney(ctx, tx, token); err != nil {
		return err
	}
	return m.Mail.Add(ctx, tx, mail.Message{
		To: email, Subject: fmt.Sprintf(form.subject, m.Site),
		Body: fmt.Sprintf(form.lead, m.Site) + "\n\n" + m.Issuer + form.path + "?token=" + token + "\n\n" +
			strings.TrimSpace(warning+"\n\n"+form.closing) + "\n",
	}, form.life)
}
