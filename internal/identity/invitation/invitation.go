// Package invitation lets an operator invite someone to create an account, even when registration is closed.
package invitation

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/listfilter"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	DefaultLifetime = 7 * 24 * time.Hour
	maxLifetime     = 90 * 24 * time.Hour
	maxPending      = 10_000

	tokens ticket.Kind[struct{}] = "invitation"
)

var errNoInvitation = refusal.New(refusal.NotFound, "Invitation not found")

type Service struct {
	DB       *storage.DB
	Accounts *account.Registrar
	// Recheck updates a sender's roles from their upstreams. It is needed only to accept invitations.
	Recheck func(context.Context, *storage.User) error
	// Mail and Throttle are needed only to invite.
	Mail     *outbox.Queue[Mail]
	Throttle *throttle.Limiter
}

type Request struct {
	Email string
	// Roles default to the default role.
	Roles    []string
	Lifetime time.Duration
	// Locale is the language of the mail and of the page that it opens. If it is empty, or the server does not offer
	// it, the mail is in the fallback language.
	Locale string
}

// Invite mails an invitation and returns its token. It replaces any earlier invitation to the same email address.
func (s *Service) Invite(ctx context.Context, by actor.Actor, request Request) (*storage.Invitation, string, error) {
	var problems refusal.Fields
	problems.AddText("email", account.EmailProblem(request.Email))
	if request.Lifetime < time.Second || request.Lifetime > maxLifetime {
		problems.Add("expires_in", "An invitation can last from a second to 90 days")
	}
	locale, isTag := i18n.ParseTag(request.Locale)
	if !isTag && request.Locale != "" {
		problems.Add("locale", "The locale must be a language tag, such as de or pt-BR")
	}
	if err := problems.Err(); err != nil {
		return nil, "", err
	}
	token, now := ticket.NewSecret(), storage.Now()
	row := &storage.Invitation{
		ID: uuid.NewString(), Hash: tokens.Hash(token),
		Roles: append(storage.WordList{}, set.Union(request.Roles, nil)...),
		Email: account.NormalizeEmail(request.Email), EmailKey: account.EmailKey(request.Email),
		SenderType: string(by.Type()), CreatedAt: now, ExpiresAt: now.Add(request.Lifetime),
	}
	row.InvitedBy, _ = by.UserID()
	row.SenderClientID = by.ClientID()
	quota := s.Throttle.Invitations(row.EmailKey)
	err := quota.Consume(ctx, s.DB, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Lock(ctx, "invitations"); err != nil {
			return err
		}
		catalog, err := role.Load(ctx, tx)
		if err != nil {
			return err
		}
		if err := requireCanInvite(catalog, by, row.Roles); err != nil {
			return err
		}
		if err := checkConflictsAndLimit(ctx, tx, by, row); err != nil {
			return err
		}
		if err := tx.Invitations().Put(ctx, row); err != nil {
			return err
		}
		message := Mail{To: row.Email, Token: token, ExpiresAt: row.ExpiresAt, Locale: locale}
		if err := s.Mail.Add(ctx, tx, message, min(request.Lifetime, mailLifetime)); err != nil {
			return err
		}
		return record(ctx, tx, audit.InvitationSent, row)
	})
	return row, token, explainLimit(err)
}

// explainLimit adds the waiting time to a rate limit's message, because the console and the command show no header.
func explainLimit(err error) error {
	if !refusal.Is(err, refusal.Throttled) {
		return err
	}
	explained, wait := *refusal.From(err), "a minute"
	if minutes := (explained.RetryAfter + time.Minute - 1) / time.Minute; minutes > 1 {
		wait = fmt.Sprintf("%d minutes", minutes)
	}
	explained.Text = i18n.Verbatim("Too many invitations have gone to this email address")
	explained.Message = explained.Text.String() + "; try again in " + wait
	return &explained
}

// requireCanRevoke refuses an actor who lacks a server permission that the invitation grants.
func requireCanRevoke(ctx context.Context, tx storage.Handle, by actor.Actor, row *storage.Invitation) error {
	catalog, err := role.Load(ctx, tx)
	if err != nil {
		return err
	}
	return role.RequireAll(by, catalog.ServerPermissions(row.Roles...))
}

func checkConflictsAndLimit(ctx context.Context, tx storage.Handle, by actor.Actor, row *storage.Invitation) error {
	if _, err := account.ByEmail(ctx, tx, row.Email); err == nil {
		return refusal.Taken("email", "An account with this email already exists")
	} else if !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if earlier, err := tx.Invitations().ByEmail(ctx, row.EmailKey); err == nil {
		return requireCanRevoke(ctx, tx, by, earlier)
	} else if !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	pending, err := tx.Invitations().Count(ctx)
	if pending >= maxPending {
		return refusal.Newf(refusal.Conflict, "At most %d invitations can be open", maxPending)
	}
	return err
}

func record(ctx context.Context, tx storage.Handle, action audit.Action, row *storage.Invitation) error {
	detail := append(storage.WordList{row.Email}, row.Roles...)
	return audit.Record(ctx, tx, audit.Event{Action: action, Detail: detail.String()})
}

// List returns the pending invitations, sorted by email address.
func (s *Service) List(ctx context.Context) ([]*storage.Invitation, error) {
	return s.DB.Invitations().All(ctx)
}

// Search returns a page of the pending invitations, and the cursor of the next page, or "".
func (s *Service) Search(ctx context.Context, filter storage.ListFilter) ([]*storage.Invitation, string, error) {
	if err := listfilter.Validate(filter); err != nil {
		return nil, "", err
	}
	filter.Search = account.Key(filter.Search)
	return s.DB.Invitations().Search(ctx, filter)
}

// Get returns the pending invitation with the given ID or email address.
func (s *Service) Get(ctx context.Context, reference string) (row *storage.Invitation, err error) {
	switch {
	case uuid.Validate(reference) == nil:
		row, err = s.DB.Invitations().ByID(ctx, reference)
	case account.IsEmail(reference):
		row, err = s.DB.Invitations().ByEmail(ctx, account.EmailKey(reference))
	}
	if errors.Is(err, storage.ErrNotFound) || row == nil {
		return nil, errNoInvitation
	}
	return row, err
}

func (s *Service) Revoke(ctx context.Context, by actor.Actor, reference string) error {
	row, err := s.Get(ctx, reference)
	if err != nil {
		return err
	}
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := requireCanRevoke(ctx, tx, by, row); err != nil {
			return err
		}
		if err := tx.Invitations().Consume(ctx, row.Hash); err != nil {
			return err
		}
		return record(ctx, tx, audit.InvitationRevoked, row)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return errNoInvitation
	}
	return err
}
