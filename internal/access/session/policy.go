package session

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file answers one question: may this session have this token? Whatever opens, refreshes,
// exchanges or uses a session comes through accessPolicy.check, batched or not.

// MFAMode says of whom every session needs a second factor.
type MFAMode string

// The modes.
const (
	MFAOptional MFAMode = "optional"
	MFAAdmins   MFAMode = "admins"
	MFARequired MFAMode = "required"
)

// Request says what a token, or a cookie, is asked for.
type Request struct {
	// Client is nil for the server's own APIs and pages.
	Client          *storage.Client
	Scope, Audience []string
	// AudienceNamed says that the client asked for these audiences, so an API whose
	// rule bars the user refuses the request. Otherwise that API is left out of the token.
	AudienceNamed bool
	// OwnAudience is the audience of a token for which no API is left.
	OwnAudience string
	// StepUp says that the request itself asks for a second factor.
	StepUp bool
	// Key is the DPoP key that the token is bound to, if any.
	Key token.Confirmation
}

// SignIn is how a session's user signed in, as the session's row says now.
type SignIn struct {
	Methods    []string
	UpstreamID string
}

// SignInOf returns that of a session.
func SignInOf(session *storage.Session) SignIn { return SignIn{session.Methods, session.UpstreamID} }

// HasSecondFactor is false again once the user has removed their last factor.
func (s SignIn) HasSecondFactor() bool { return slices.Contains(s.Methods, account.MethodMFA) }

var (
	// ErrSingleFactor refuses a sign-in that had no second factor where one is required.
	ErrSingleFactor = refusal.New(refusal.MFARequired, "A sign-in with a second factor is required")

	errUnverified = refusal.New(refusal.Unverified,
		"Verify your email address first, with the link that was mailed to it")
)

// Denial refuses a user whom the access rule of a client or an API does not admit.
type Denial struct {
	error
	// Client is the one whose rule it is.
	Client *storage.Client
	UserID int64
	// Unverified says that the user lacks a verified address, and not a role.
	Unverified bool
}

func (d *Denial) Unwrap() error { return d.error }

// accessPolicy is the server-wide part of the policy at one moment. A client's own rule comes with each Request.
type accessPolicy struct {
	mfa           MFAMode
	verifiedEmail bool
	sso           account.Enforcement
	apis          client.GuardedAPIs
}

// accessPolicy returns the policy as it was stored at most a second ago. It must be called outside
// any transaction, which would otherwise wait for a second connection.
func (s *Service) accessPolicy(ctx context.Context) (*accessPolicy, error) {
	return s.policies.Get(ctx, func(ctx context.Context) (_ *accessPolicy, err error) {
		p := &accessPolicy{mfa: s.MFA, verifiedEmail: s.RequireVerifiedEmail}
		if p.sso, err = account.LoadEnforcement(ctx, s.DB.Handle); err == nil {
			p.apis, err = client.LoadGuardedAPIs(ctx, s.DB.Handle)
		}
		return p, err
	})
}

// CheckPolicy says why a user who signed in this way cannot have what is asked for, or returns nil.
func (s *Service) CheckPolicy(ctx context.Context, subject Subject, signIn SignIn, asked Request) error {
	policy, err := s.accessPolicy(ctx)
	if err == nil {
		_, err = policy.check(subject, signIn, asked)
	}
	return err
}

// NeedsSecondFactor reports whether a request would refuse any user who has not shown one.
func (s *Service) NeedsSecondFactor(ctx context.Context, asked Request) (bool, error) {
	policy, err := s.accessPolicy(ctx)
	return err == nil && (asked.StepUp || slices.ContainsFunc(policy.binding(asked), requiresMFA)), err
}

// check returns the audiences that the token may have, or says why there can be no token.
func (p *accessPolicy) check(subject Subject, signIn SignIn, asked Request) (audience []string, err error) {
	if err := p.checkAccount(subject.User, signIn.UpstreamID); err != nil {
		return nil, err
	}
	needsFactor := asked.StepUp || p.mfa == MFARequired || p.mfa == MFAAdmins && subject.Administers()
	if err := checkRules(subject.User, signIn, needsFactor, p.binding(asked)); err != nil {
		return nil, err
	}
	if len(p.apis) == 0 {
		return asked.Audience, nil
	}
	return slices.DeleteFunc(slices.Clone(asked.Audience), func(audience string) bool {
		return checkRules(subject.User, signIn, false, p.apis.For(audience)) != nil
	}), nil
}

// checkAccount is the part of check that holds for every client. A login asks it before the second factor, too.
func (p *accessPolicy) checkAccount(user *storage.User, upstreamID string) error {
	switch {
	case user.Disabled:
		return account.ErrDisabled
	case p.verifiedEmail && !user.EmailVerified:
		return cmp.Or(p.sso.ForUser(user).Require(upstreamID), error(errUnverified))
	}
	return p.sso.ForUser(user).Require(upstreamID)
}

// binding returns the clients whose rules can refuse a request: the one that asks, and the APIs that it names.
func (p *accessPolicy) binding(asked Request) (clients []*storage.Client) {
	if asked.Client != nil && !asked.Client.IsOpen() {
		clients = append(clients, asked.Client)
	}
	return append(clients, p.namedAPIs(asked)...)
}

func (p *accessPolicy) namedAPIs(asked Request) []*storage.Client {
	if !asked.AudienceNamed {
		return nil
	}
	return p.apis.For(asked.Audience...)
}

func requiresMFA(c *storage.Client) bool { return c.RequireMFA }

// checkRules judges the second factor last, so that nobody sets one up only to be refused for a role.
func checkRules(user *storage.User, signIn SignIn, needsFactor bool, clients []*storage.Client) error {
	for _, c := range clients {
		only := "This app is only for users "
		if c.Type == client.TypeAPI {
			only = "The API " + c.Title() + " is only for users "
		}
		switch {
		case len(c.RequiredRoles) > 0 && len(set.Common(c.RequiredRoles, user.Roles)) == 0:
			return &Denial{Client: c, UserID: user.ID,
				error: refusal.New(refusal.AccessDenied, only+"with the role "+strings.Join(c.RequiredRoles, " or "))}
		case c.RequireVerifiedEmail && !user.EmailVerified:
			return &Denial{Client: c, UserID: user.ID, Unverified: true,
				error: refusal.New(refusal.AccessDenied, only+"who have verified their email address")}
		}
	}
	if (needsFactor || slices.ContainsFunc(clients, requiresMFA)) && !signIn.HasSecondFactor() {
		return ErrSingleFactor
	}
	return nil
}

// audienceOf is check for a token that is about to be issued, which needs some audience.
func (p *accessPolicy) audienceOf(subject Subject, signIn SignIn, asked Request) ([]string, error) {
	audience, err := p.check(subject, signIn, asked)
	switch {
	case err != nil || len(audience) > 0 || len(asked.Audience) == 0:
		return audience, err
	case len(p.apis.For(asked.OwnAudience)) > 0: // or it could pass for that API's token after all
		return []string{"client:" + asked.OwnAudience}, nil
	}
	return []string{asked.OwnAudience}, nil
}
