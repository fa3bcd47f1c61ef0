package session

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file decides whether a session may have a token. Everything that opens, refreshes, exchanges or uses a session
// calls accessPolicy.check, including the batched paths.

// MFAMode says which users need a second factor for every session.
type MFAMode string

const (
	MFAOptional MFAMode = "optional"
	MFAAdmins   MFAMode = "admins"
	MFARequired MFAMode = "required"
)

// Request describes the token or cookie that the access policy is asked to allow.
type Request struct {
	// Client is nil for the server's own APIs and pages.
	Client          *storage.Client
	Scope, Audience []string
	// AudienceNamed is set if the client asked for these audiences explicitly. An API whose access rule refuses the
	// user then fails the request. Otherwise that API is only left out of the token.
	AudienceNamed bool
	// Org is the ID or slug of the organisation that the request names, or "".
	Org string
	// OwnAudience is the token's audience if every API has been left out.
	OwnAudience string
	// StepUp is set if the request itself demands a second factor.
	StepUp bool
	// Key is the DPoP key that the token is bound to, if any.
	Key token.Confirmation
	// Nonce goes into the ID token, if there is one.
	Nonce string
}

// AuthMethods is how a session's user authenticated, according to the session's current row.
type AuthMethods struct {
	Methods    []string
	UpstreamID string
	// UpstreamOrgID is set if that upstream belongs to an organisation.
	UpstreamOrgID string
	// Impersonator is set if someone else has opened the session.
	Impersonator string
}

func AuthMethodsOf(session *storage.Session) AuthMethods {
	return AuthMethods{session.Methods, session.UpstreamID, session.UpstreamOrgID, session.Impersonator}
}

// HasSecondFactor reports whether the login used MFA. It becomes false when the user removes their last factor.
func (m AuthMethods) HasSecondFactor() bool { return slices.Contains(m.Methods, account.MethodMFA) }

// SkippedCode reports whether a remembered browser spared the login its code. It becomes false as HasSecondFactor does.
func (m AuthMethods) SkippedCode() bool { return slices.Contains(m.Methods, account.MethodRemembered) }

var (
	// ErrSingleFactor refuses a session without a second factor where one is required.
	ErrSingleFactor = refusal.Of(refusal.MFARequired, i18n.T("error.second_factor_required"))

	errUnverified = refusal.Of(refusal.Unverified, i18n.T("error.email_unverified"))
)

// Denial is the error for a user whom the access rule of a client or an API refuses.
type Denial struct {
	error
	// Client is the client or API that has the rule.
	Client *storage.Client
	UserID int64
	// Unverified is true if the user lacks a verified email address, and false if they lack a role.
	Unverified bool
}

func (d *Denial) Unwrap() error { return d.error }

type mfaPolicy struct {
	mode MFAMode
	// remembersBrowsers lets a session that skipped the code satisfy mode. No other demand for a factor accepts one.
	remembersBrowsers bool
}

// accessPolicy is a snapshot of the server-wide policy. A client's own access rule comes with each Request.
type accessPolicy struct {
	mfa                          mfaPolicy
	verifiedEmail, impersonation bool
	sso                          account.Enforcement
	orgSSO                       *orgEnforcement
	apis                         client.RestrictedAPIs
	orgRoles                     *org.Roles
}

// accessPolicy returns the policy, cached for up to a second. Do not call it inside a transaction: loading the policy
// would wait for a second connection.
func (s *Service) accessPolicy(ctx context.Context) (*accessPolicy, error) {
	return s.policies.Get(ctx, func(ctx context.Context) (_ *accessPolicy, err error) {
		p := &accessPolicy{mfa: mfaPolicy{s.MFA, s.RememberMFA > 0}, verifiedEmail: s.RequireVerifiedEmail}
		p.impersonation = s.Impersonation
		if p.sso, err = account.LoadEnforcement(ctx, s.DB.Handle); err == nil {
			p.apis, err = client.LoadRestrictedAPIs(ctx, s.DB.Handle)
		}
		if err == nil {
			p.orgRoles, err = org.LoadRoles(ctx, s.DB.Handle)
		}
		if err == nil {
			p.orgSSO, err = s.loadOrgEnforcement(ctx)
		}
		return p, err
	})
}

// CheckPolicy returns the refusal for a request that the access policy does not allow, or nil.
func (s *Service) CheckPolicy(ctx context.Context, subject Subject, methods AuthMethods, request Request) error {
	policy, err := s.accessPolicy(ctx)
	if err == nil {
		_, err = policy.check(subject, methods, request)
	}
	return err
}

// NeedsSecondFactor reports whether the request, its client or an API that it names demands a second factor.
func (s *Service) NeedsSecondFactor(ctx context.Context, request Request) (bool, error) {
	policy, err := s.accessPolicy(ctx)
	return err == nil && (request.StepUp || slices.ContainsFunc(policy.enforcingClients(request), requiresMFA)), err
}

// RequiresSecondFactor reports whether the user needs a second factor for every session.
func (s *Service) RequiresSecondFactor(subject Subject) bool { return s.MFA.appliesTo(subject) }

func (m MFAMode) appliesTo(subject Subject) bool {
	return m == MFARequired || m == MFAAdmins && subject.HasServerPermission()
}

// check returns the audiences that the token may have, or the reason why no token is allowed.
func (p *accessPolicy) check(subject Subject, methods AuthMethods, request Request) (audience []string, err error) {
	if err := cmp.Or(p.checkAccount(subject, methods), checkOrgSSO(subject, methods)); err != nil {
		return nil, err
	}
	remembered := p.mfa.remembersBrowsers && methods.SkippedCode()
	needsFactor := request.StepUp || p.mfa.mode.appliesTo(subject) && !remembered ||
		subject.Membership != nil && subject.Membership.Org.RequireMFA
	if err := checkRules(subject.User, methods, needsFactor, p.enforcingClients(request)); err != nil {
		return nil, err
	}
	if len(p.apis) == 0 {
		return request.Audience, nil
	}
	return slices.DeleteFunc(slices.Clone(request.Audience), func(audience string) bool {
		return checkRules(subject.User, methods, false, p.apis.For(audience)) != nil
	}), nil
}

// audienceNeedsFactor reports whether check would leave an API out of a token only for the lack of a second factor.
func (p *accessPolicy) audienceNeedsFactor(user *storage.User, audience []string) bool {
	return slices.ContainsFunc(audience, func(audience string) bool {
		return errors.Is(checkRules(user, AuthMethods{}, false, p.apis.For(audience)), ErrSingleFactor)
	})
}

// checkAccount is the part of check that applies to every client. A login also calls it before the second factor.
func (p *accessPolicy) checkAccount(subject Subject, methods AuthMethods) error {
	user := subject.User
	switch ssoErr := p.enforcement(subject).Require(methods.UpstreamID); {
	case user.Disabled:
		return account.ErrDisabled
	// An impersonator has not signed in as the user did, so the rules for that do not apply.
	case methods.Impersonator != "":
		return p.checkImpersonation(subject)
	// The user has gained the permission since they signed in.
	case methods.UpstreamOrgID != "" && subject.HasServerPermission():
		return upstream.ErrNotSpokenFor
	case ssoErr == nil && p.verifiedEmail && !user.EmailVerified:
		return errUnverified
	default:
		return ssoErr
	}
}

// enforcingClients returns the clients whose rules can refuse a request: the requester and the APIs that it names.
func (p *accessPolicy) enforcingClients(request Request) (clients []*storage.Client) {
	if request.Client != nil && !request.Client.IsOpen() {
		clients = append(clients, request.Client)
	}
	return append(clients, p.namedAPIs(request)...)
}

func (p *accessPolicy) namedAPIs(request Request) []*storage.Client {
	if !request.AudienceNamed {
		return nil
	}
	return p.apis.For(request.Audience...)
}

func requiresMFA(c *storage.Client) bool { return c.RequireMFA }

// checkRules checks the second factor last, so that no user enrolls one only to be refused for a missing role.
func checkRules(user *storage.User, methods AuthMethods, needsFactor bool, clients []*storage.Client) error {
	for _, c := range clients {
		switch {
		case len(c.RequiredRoles) > 0 && len(set.Intersect(c.RequiredRoles, user.Roles)) == 0:
			return &Denial{Client: c, UserID: user.ID, error: errMissingRole(c)}
		case c.RequireVerifiedEmail && !user.EmailVerified:
			return &Denial{Client: c, UserID: user.ID, Unverified: true, error: errUnverifiedFor(c)}
		}
	}
	if (needsFactor || slices.ContainsFunc(clients, requiresMFA)) && !methods.HasSecondFactor() {
		return ErrSingleFactor
	}
	return nil
}

func errMissingRole(c *storage.Client) error {
	roles := i18n.Alternatives(c.RequiredRoles...)
	if c.Type == client.TypeAPI {
		return refusal.Of(refusal.AccessDenied,
			i18n.T("error.access.api_role").With("api", c.Title()).WithText("roles", roles))
	}
	return refusal.Of(refusal.AccessDenied, i18n.T("error.access.app_role").WithText("roles", roles))
}

func errUnverifiedFor(c *storage.Client) error {
	if c.Type == client.TypeAPI {
		return refusal.Of(refusal.AccessDenied, i18n.T("error.access.api_unverified").With("api", c.Title()))
	}
	return refusal.Of(refusal.AccessDenied, i18n.T("error.access.app_unverified"))
}

// checkForIssue is check for a token about to be issued. If every API is left out, it returns the client's audience.
func (p *accessPolicy) checkForIssue(subject Subject, methods AuthMethods, request Request) ([]string, error) {
	audience, err := p.check(subject, methods, request)
	switch {
	case err != nil || len(audience) > 0 || len(request.Audience) == 0:
		return audience, err
	// The bare value would be accepted by the API that was left out.
	case len(p.apis.For(request.OwnAudience)) > 0:
		return []string{"client:" + request.OwnAudience}, nil
	}
	return []string{request.OwnAudience}, nil
}
