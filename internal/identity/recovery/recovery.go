// Package recovery is all that a mailed link does: it resets a password,
// verifies an address, and confirms a change of address.
//
// A link's token is stored hashed, expires, and works once.
package recovery

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// ErrDeadLink refuses a token that is unknown, used or expired.
var ErrDeadLink = refusal.InvalidField("token", "This link has expired or has been used; ask for a new one")

// Service holds the rules for mailed links.
type Service struct {
	DB       *storage.DB
	Accounts *account.Service
	Mail     *outbox.Queue[mail.Message]
	// Issuer starts each link, and Site is the name that mails go by.
	Issuer, Site string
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
		time.Hour, "/reset-password", "Reset your %s password", "To choose a new password for %s, open this link within an hour:",
		"If you did not ask for this, ignore this mail. Your password stays as it is.",
	},
	storage.LinkVerify: {
		24 * time.Hour, "/verify-email", "Verify your email address for %s", "To verify this address for %s, open this link within a day:",
		"If you did not create this account, do not open the link.",
	},
	storage.LinkChangeEmail: {
		24 * time.Hour, "/verify-email", "Confirm your new email address for %s", "To use this address for %s, open this link within a day:",
		"If you did not ask for this, do not open the link.",
	},
}

func hashOf(token string) string {
	sum := sha256.Sum256([]byte(strings.TrimSpace(token)))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// send stores a link to an address and queues its mail. For an empty user it does
// the same work for a decoy, so that timing does not tell which addresses exist.
func (s *Service) send(ctx context.Context, tx storage.Handle, purpose storage.LinkPurpose, user *storage.User, email string) error {
	form, token := mailTemplates[purpose], ticket.NewSecret()
	link := &storage.Link{Hash: hashOf(token), Purpose: purpose, UserID: user.ID, Email: email, ExpiresAt: storage.Now().Add(form.life)}
	if err := tx.Links().Insert(ctx, link); err != nil {
		return err
	}
	if err := keepJourney(ctx, tx, token); err != nil {
		return err
	}
	if purpose == storage.LinkReset {
		reclaims, err := s.reclaimable(ctx, tx, user)
		if err != nil {
			return err
		}
		if reclaims {
			form.closing = ReclaimWarning + "\n\n" + form.closing
		}
	}
	return s.Mail.Add(ctx, tx, mail.Message{
		To: email, Subject: fmt.Sprintf(form.subject, s.Site),
		Body: fmt.Sprintf(form.lead, s.Site) + "\n\n" + s.Issuer + form.path + "?token=" + token + "\n\n" + form.closing + "\n",
	}, form.life)
}

// request mails a link to the account with an address, if there is one that is
// eligible. The caller cannot tell whether there was.
func (s *Service) request(ctx context.Context, purpose storage.LinkPurpose, email string, eligible func(*storage.User) bool) error {
	if problem := account.EmailProblem(email); problem != "" {
		return refusal.InvalidField("email", problem)
	}
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := s.Accounts.Throttle.Mails(ctx, string(purpose), account.EmailKey(email)).Take(ctx, tx); err != nil {
			return err
		}
		user, err := account.ByEmail(ctx, tx, email)
		if errors.Is(err, storage.ErrNotFound) || err == nil && (user.Disabled || !eligible(user)) {
			user, err = new(storage.User), nil
		}
		if err != nil {
			return err
		}
		// To the stored address: another spelling with the same key may be another mailbox.
		return s.send(ctx, tx, purpose, user, user.Email)
	})
	if errors.Is(err, storage.ErrOrphan) {
		return nil // The account has just been deleted.
	}
	return err
}

// Preview is what a live link would do.
type Preview struct {
	// Email is where the link was mailed to.
	Email string
	// Warning is what the user must know before using it, if anything.
	Warning string
}

// find returns a live link for one of the purposes, without spending it.
func (s *Service) find(ctx context.Context, token string, purposes ...storage.LinkPurpose) (*storage.Link, error) {
	if token == "" {
		return nil, refusal.InvalidField("token", "Token is required")
	}
	link, err := s.DB.Links().ByHash(ctx, hashOf(token))
	if errors.Is(err, storage.ErrNotFound) || err == nil && !slices.Contains(purposes, link.Purpose) {
		return nil, ErrDeadLink
	}
	return link, err
}

// spend uses a link up and runs its effect on the locked user, all or nothing.
func (s *Service) spend(ctx context.Context, link *storage.Link, effect func(context.Context, storage.Handle, *storage.User) error) error {
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := tx.Users().Lock(ctx, link.UserID)
		if err != nil {
			return err
		}
		if user.Disabled || link.Purpose != storage.LinkChangeEmail && link.Email != user.Email {
			return ErrDeadLink
		}
		if err := tx.Links().Spend(ctx, link.Hash); err != nil {
			return err
		}
		return effect(ctx, tx, user)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return ErrDeadLink
	}
	return err
}
