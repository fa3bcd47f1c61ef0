package session

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// ImpersonationPath is the page that redeems a link, whose secret is in the parameter token.
	ImpersonationPath = "/impersonate"
	// ImpersonationTTL is the lifetime of the browser session, and of every session that is opened from it.
	ImpersonationTTL     = time.Hour
	impersonationLinkTTL = 5 * time.Minute
	maxReasonChars       = 500
	// methodImpersonation is the amr value of such a session.
	methodImpersonation = "impersonation"

	impersonationLinks ticket.Kind[impersonationLink] = "impersonation"
)

var (
	errImpersonationOff     = refusal.New(refusal.Forbidden, "Impersonation is off. Set LATCHKEY_IMPERSONATION=on")
	errBadImpersonationLink = refusal.Of(refusal.NotFound, i18n.T("error.impersonation_link"))
)

type impersonationLink struct {
	Impersonator string `json:"by"`
	Reason       string `json:"reason"`
	// MFA is set if the impersonator has signed in with a second factor.
	MFA bool `json:"mfa,omitzero"`
}

// ImpersonationLink signs one browser in as a user.
type ImpersonationLink struct {
	URL       string
	ExpiresAt storage.Timestamp
}

// actClaim returns nil if nobody is impersonating the user.
func actClaim(impersonator string) *token.Actor {
	if impersonator == "" {
		return nil
	}
	return &token.Actor{Subject: impersonator}
}

// loadImpersonator sets Impersonator for a session that has one, and that began at since. The policy refuses such a
// session otherwise.
func (s *Subject) loadImpersonator(
	ctx context.Context, h storage.Handle, impersonator string, since storage.Timestamp,
) error {
	if impersonator == "" {
		return nil
	}
	by, err := s.currentImpersonator(ctx, h, impersonator, since)
	if s.Impersonator = &by; errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	return err
}

// currentImpersonator gives no permissions to a user whose account has changed, or a client whose credentials have.
// Otherwise a thief's impersonations would outlast a new password or a new secret.
func (s *Subject) currentImpersonator(
	ctx context.Context, h storage.Handle, impersonator string, since storage.Timestamp,
) (actor.Actor, error) {
	if id, notNumber := strconv.ParseInt(impersonator, 10, 64); notNumber == nil {
		user, err := h.Users().ByID(ctx, id)
		if err != nil || user.Disabled || user.UpdatedAt > since {
			return actor.User(id, nil), err
		}
		return actor.User(id, s.catalog.ServerPermissions(user.Roles...)), nil
	}
	app, err := h.Clients().ByID(ctx, impersonator)
	if err != nil || app.CredentialsChangedAt > since {
		return actor.Client(impersonator), err
	}
	return role.ActorOfClient(app), nil
}

// checkImpersonation is the rule for making a link, for using it, and for every use of the sessions that follow.
func (p *accessPolicy) checkImpersonation(subject Subject) error {
	if !p.impersonation || subject.Impersonator == nil {
		return errImpersonationOff
	}
	if err := role.Require(*subject.Impersonator, role.ToImpersonate...); err != nil {
		return err
	}
	if role.RequireAll(*subject.Impersonator, subject.catalog.ServerPermissions(subject.User.Roles...)) != nil {
		return refusal.New(refusal.Forbidden, "You cannot impersonate a user who has a server permission that you lack")
	}
	return nil
}

// Impersonate returns a link that signs a browser in as a user. methods are those of the actor's own session, if any.
func (s *Service) Impersonate(
	ctx context.Context, by actor.Actor, methods AuthMethods, user *storage.User, reason string,
) (link ImpersonationLink, err error) {
	policy, err := s.accessPolicy(ctx)
	if err != nil {
		return link, err
	}
	subject, err := s.subject(ctx, s.DB.Handle, user)
	if err != nil {
		return link, err
	}
	state := impersonationLink{by.Subject(), strings.TrimSpace(reason), methods.HasSecondFactor()}
	subject.Impersonator = &by
	switch _, err := policy.check(subject, state.authMethods(), Request{}); {
	case errors.Is(err, account.ErrDisabled): // That error would tell the caller that their own token is no good.
		return link, refusal.New(refusal.Conflict, "A disabled user cannot be impersonated")
	case errors.Is(err, ErrSingleFactor):
		return link, refusal.New(refusal.Forbidden, "This user needs a second factor, so you must sign in with one too")
	case err != nil:
		return link, err
	case state.Impersonator == strconv.FormatInt(user.ID, 10):
		return link, refusal.New(refusal.Forbidden, "You cannot impersonate yourself")
	case state.Reason == "" || utf8.RuneCountInString(state.Reason) > maxReasonChars || !utf8.ValidString(reason) ||
		strings.ContainsFunc(state.Reason, unicode.IsControl):
		return link, refusal.InvalidField("reason", "Give a reason, as one line of at most 500 characters")
	}
	secret := ticket.NewSecret()
	stored := impersonationLinks.New(secret, "", impersonationLinkTTL, state)
	stored.UserID = user.ID
	link = ImpersonationLink{s.Tokens.Issuer + ImpersonationPath + "?token=" + secret, stored.ExpiresAt}
	return link, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().LockRow(ctx, user.ID); errors.Is(err, storage.ErrNotFound) {
			return refusal.New(refusal.NotFound, "The user has just been deleted")
		} else if err != nil {
			return err
		}
		if err := stored.Insert(ctx, tx); err != nil {
			return err
		}
		return audit.Record(ctx, tx,
			audit.Event{Action: audit.ImpersonationRequested, UserID: user.ID, Detail: state.Reason})
	})
}

// IsImpersonationLink reports whether a link's URL is still unused and has not expired.
func (s *Service) IsImpersonationLink(ctx context.Context, url string) (bool, error) {
	_, secret, _ := strings.Cut(url, "?token=")
	_, err := impersonationLinks.Find(ctx, s.DB.Handle, secret)
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (l impersonationLink) authMethods() AuthMethods {
	methods := AuthMethods{Methods: []string{methodImpersonation}, Impersonator: l.Impersonator}
	if l.MFA {
		methods.Methods = append(methods.Methods, account.MethodMFA)
	}
	return methods
}

// SignInByImpersonation consumes a link, and returns the cookie of a browser session. Whoever else is signed in to the
// browser is signed out. It is no login: the user's last login, known browsers and addresses stay as they are.
func (s *Service) SignInByImpersonation(ctx context.Context, secret string, previous *BrowserSession) (string, error) {
	issued, err := s.openImpersonation(ctx, secret, previous)
	if errors.Is(err, storage.ErrNotFound) {
		return "", errBadImpersonationLink
	} else if err != nil {
		return "", err
	}
	return issued.RefreshToken()
}

func (s *Service) openImpersonation(
	ctx context.Context, secret string, previous *BrowserSession,
) (*IssuedSession, error) {
	link, err := impersonationLinks.Find(ctx, s.DB.Handle, secret)
	if err != nil {
		return nil, err
	}
	issued, err := s.newSession(ctx, link.UserID,
		Policy{ClientID: BrowserClientID, RefreshTTL: min(ImpersonationTTL, s.BrowserSessionTTL)}, nil, nil)
	if err != nil {
		return nil, err
	}
	row := issued.Session
	row.BrowserID, row.EndsAt = caller.From(ctx).BrowserID, min(row.EndsAt, row.RefreshExpiresAt)
	row.Impersonator, row.Methods = link.State.Impersonator, link.State.authMethods().Methods
	row.CreatedAt = link.ExpiresAt.Add(-impersonationLinkTTL) // An impersonation begins with its link.
	// The user sees the session, and must not see where the impersonator is.
	row.Address, row.UserAgent = "", ""
	// This first check keeps a link that no longer applies from signing anyone out.
	if err := s.authorizeImpersonation(ctx, s.DB.Handle, issued); err != nil {
		return nil, err
	}
	if err := s.signOutOthers(ctx, previous, 0); err != nil {
		return nil, err
	}
	return issued, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().LockRow(ctx, link.UserID); err != nil {
			return err
		}
		if err := link.Consume(ctx, tx); err != nil {
			return err
		}
		if err := s.authorizeImpersonation(ctx, tx, issued); err != nil {
			return err
		}
		if err := tx.Sessions().Insert(ctx, row); err != nil {
			return err
		}
		return audit.Record(caller.WithActor(ctx, issued.Actor()), tx,
			audit.Event{Action: audit.ImpersonationStarted, UserID: link.UserID, Detail: link.State.Reason})
	})
}

// authorizeImpersonation loads the user and the impersonator of a new browser session, and checks the policy.
func (s *Service) authorizeImpersonation(ctx context.Context, h storage.Handle, issued *IssuedSession) error {
	user, err := h.Users().ByID(ctx, issued.Session.UserID)
	if err != nil {
		return err
	}
	if issued.Subject, err = s.subject(ctx, h, user); err != nil {
		return err
	}
	if err := issued.loadImpersonator(ctx, h, issued.Session.Impersonator, issued.Session.CreatedAt); err != nil {
		return err
	}
	if err = issued.authorize(); refusal.From(err) != nil {
		return errBadImpersonationLink
	}
	return err
}
