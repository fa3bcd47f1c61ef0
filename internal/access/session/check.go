package session

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

var (
	errExpired  = refusal.New(refusal.TokenExpired, "The access token has expired")
	errRevoked  = refusal.New(refusal.TokenInvalid, "The access token has been revoked")
	errOutdated = refusal.New(refusal.TokenExpired, "The user's rights have changed; refresh the access token")
	errUserGone = refusal.New(refusal.UserGone, "User not found")
)

// Principal is the bearer of a valid access token. User is nil for a client credentials token.
type Principal struct {
	Subject
	Claims *token.Access
	// Since is when the session was opened.
	Since storage.Timestamp
	// Client is nil for a first-party token.
	Client      *storage.Client
	Requested   token.Requested
	AuthMethods AuthMethods
	// Org holds the current facts about the organisation that the token is for. It is nil if there is none.
	Org *token.Org
	// AllowedClaims are the custom claims that the user consented to for this session.
	AllowedClaims *storage.LineList
	// Audience is the token's aud, minus the APIs whose access rules now refuse the user. Code that accepts the token
	// for an API must check this field and not the claim.
	Audience []string

	sessionAccessExpiry storage.Timestamp
	// owner is the client of a client credentials token.
	owner         *storage.Client
	firstPartyApp *storage.Client
}

// Actor returns the user with the permissions that the token's session may use, or else the token's client with its
// admin permissions. A user's server permissions never pass to a client.
func (p *Principal) Actor() actor.Actor {
	switch {
	case p.User != nil && p.Client != nil:
		subject := p.Subject
		subject.ServerPermissions = nil
		return subject.Actor()
	case p.User != nil:
		return p.actorAfter(p.AuthMethods)
	case p.owner != nil:
		return role.ActorOfClient(p.owner)
	}
	return actor.Actor{}
}

// Check looks up whether a correctly signed access token is still valid.
func (s *Service) Check(ctx context.Context, claims *token.Access) (_ *Principal, err error) {
	if claims.Expired() {
		return nil, errExpired
	}
	app, err := s.tokenClient(ctx, claims.ClientID, claims.Audience)
	if err != nil {
		return nil, err
	}
	if claims.SessionID == "" {
		return s.checkClientToken(claims, app)
	} else if claims.IsFromAPIKey() {
		return s.checkAPIKeyToken(ctx, claims)
	}
	state, err := s.tokenState(ctx, &claims.Common, claims.ID, func(state *storage.TokenState) bool {
		return matchesSession(claims, state)
	})
	switch {
	case errors.Is(err, storage.ErrNotFound):
		return nil, errUserGone
	case err != nil:
		return nil, err
	case !matchesSession(claims, state) || state.TokenRevoked:
		return nil, errRevoked
	}
	subject, err := s.subjectOfState(ctx, state)
	if err != nil {
		return nil, err
	}
	if subject.Membership, err = s.membershipOf(claims); err != nil {
		return nil, err
	}
	principal := &Principal{
		Subject: subject, Claims: claims, Since: state.SessionCreatedAt, Client: app,
		Requested: token.Requested(state.SessionRequestedClaims), sessionAccessExpiry: state.SessionAccessExpiresAt,
		firstPartyApp: s.FirstPartyApp,
	}
	principal.AuthMethods, principal.AllowedClaims = authMethodsOfState(state), state.SessionAllowedClaims
	policy, err := s.accessPolicy(ctx)
	if err != nil {
		return nil, err
	}
	principal.Org = policy.orgOf(subject)
	var policyErr error
	principal.Audience, policyErr = policy.check(subject, principal.AuthMethods,
		Request{Client: app, Audience: claims.Audience})
	if policyErr == nil && claims.IsExchanged() { // An exchanged token's session belongs to the original client.
		owner, err := s.tokenClient(ctx, state.SessionClientID, nil)
		if err != nil {
			return nil, err
		}
		principal.Requested, principal.AllowedClaims = nil, nil
		_, policyErr = policy.check(subject, principal.AuthMethods, Request{Client: owner})
	}
	if policyErr != nil {
		return nil, refusal.New(refusal.TokenInvalid, policyErr.Error())
	}
	return principal, nil
}

func authMethodsOfState(state *storage.TokenState) AuthMethods {
	return AuthMethods{state.SessionMethods, state.SessionUpstreamID, state.SessionUpstreamOrgID,
		state.SessionImpersonator}
}

func (s *Service) subjectOfState(ctx context.Context, state *storage.TokenState) (Subject, error) {
	subject, err := s.subject(ctx, s.DB.Handle, &state.User)
	if err == nil {
		err = subject.loadImpersonator(ctx, s.DB.Handle, state.SessionImpersonator, state.SessionCreatedAt)
	}
	return subject, err
}

// Authentication returns the token's amr and acr, downgraded if the user has since removed their second factor.
func (p *Principal) Authentication() token.Authentication {
	return currentAuthentication(p.Claims.Authentication, p.AuthMethods)
}

func currentAuthentication(claimed token.Authentication, methods AuthMethods) token.Authentication {
	if claimed.Class == token.MultiFactor && !methods.HasSecondFactor() {
		claimed.Class, claimed.Methods = token.SingleFactor, methods.Methods
	}
	return claimed
}

// tokenClient returns a token's client as it applies to the audiences. It returns nil for a reserved client ID.
func (s *Service) tokenClient(ctx context.Context, id string, audience []string) (*storage.Client, error) {
	if client.IsReserved(id) {
		return nil, nil
	}
	app, err := s.Clients.Get(ctx, id)
	if refusal.Is(err, refusal.NotFound) {
		return nil, errRevoked
	} else if err != nil {
		return nil, err
	}
	return client.ForResource(app, audience), nil
}

// tokenState reads a token's state. If the token matches its session, any due upstream recheck runs first.
func (s *Service) tokenState(
	ctx context.Context, claims *token.Common, tokenID string, matches func(*storage.TokenState) bool,
) (*storage.TokenState, error) {
	state, err := s.DB.TokenState(claims.UserID(), claims.SessionID, tokenID)
	if err != nil || !state.HasUpstream || !matches(state) {
		return state, err
	}
	checked, err := s.recheckInUse(ctx, &state.User, claims.SessionID, time.Unix(claims.IssuedAt, 0))
	if !checked || err != nil && !errors.Is(err, storage.ErrNotFound) {
		return state, err
	}
	return s.DB.TokenState(claims.UserID(), claims.SessionID, tokenID)
}

// CheckClaims is Check for callers that will trust the token's claims. It also refuses a token whose user has since
// lost a role or permission. The server's own routes read the stored permissions, so Check is enough for them.
func (s *Service) CheckClaims(ctx context.Context, claims *token.Access) (*Principal, error) {
	p, err := s.Check(ctx, claims)
	if err == nil && p.User != nil && (claims.PermissionsVersion < p.User.MinPermissionsVersion ||
		p.catalog.Invalidates(claims.Roles, claims.PermissionsVersion) || p.hasLostGroup() ||
		p.claimsMoreOfOrg()) {
		return nil, errOutdated
	}
	return p, err
}

// hasLostGroup reports whether the token's groups claim more than is still true. Mapped groups are not role names.
func (p *Principal) hasLostGroup() bool {
	if p.Claims.Groups == nil {
		return false
	}
	areRoles := p.Client == nil || len(p.Client.MapRoles) == 0
	return !set.ContainsAll(token.Groups(p.Client, p.User), p.Claims.Groups) ||
		areRoles && p.catalog.Invalidates(p.Claims.Groups, p.Claims.PermissionsVersion)
}

// UserInfo returns the current values of the claims that the token releases. The token must have a user.
func (p *Principal) UserInfo() token.UserInfo {
	source := token.Source{
		Common: p.Claims.Common, Scope: p.Claims.Scopes(), FirstParty: p.Client == nil, Client: p.Client, User: p.User,
		Permissions: p.Permissions, AllowedClaims: p.AllowedClaims, Requested: p.Requested, Org: p.Org,
		FirstPartyApp: p.firstPartyApp,
	}
	info := source.UserInfo()
	info.Actor = actClaim(p.AuthMethods.Impersonator)
	return info
}

// CheckPrincipal applies an app's access rule to the bearer of a token. Only a user can satisfy an access rule.
func (s *Service) CheckPrincipal(ctx context.Context, p *Principal, app *storage.Client) error {
	switch {
	case app.IsOpen():
		return nil
	case p.User == nil:
		return refusal.New(refusal.AccessDenied, "This app is only for users")
	}
	return s.CheckPolicy(ctx, p.Subject, p.AuthMethods, Request{Client: app})
}

// matchesSession reports whether the session row could have issued the token, and still accepts its generation.
func matchesSession(claims *token.Access, state *storage.TokenState) bool {
	exchanged := claims.IsExchanged() && !client.IsReserved(claims.ClientID) && state.SessionClientID != ""
	return (claims.ClientID == state.SessionClientID || exchanged) &&
		claims.ExpiresAt <= state.SessionAccessExpiresAt.Unix() &&
		claims.Generation >= state.SessionOldestGeneration && claims.Generation <= state.SessionGeneration
}

func (s *Service) checkClientToken(claims *token.Access, app *storage.Client) (*Principal, error) {
	principal := &Principal{Claims: claims, Audience: claims.Audience, owner: app}
	if app != nil && app.OrgID != "" {
		// A higher revision is from a replica that has seen a new slug before this one.
		if claims.OrgRevision < app.OrgRevision {
			return nil, errRevoked
		}
		principal.Org = claims.Org()
	}
	revoked, err := s.DB.TokenRevoked(claims.ID)
	if err != nil {
		return nil, err
	}
	if revoked {
		return nil, errRevoked
	}
	return principal, nil
}

// CheckRefresh fails unless a correctly signed refresh token is its session's current one and the policy allows it.
// Unlike Rotate, it neither consumes the token nor ends the session.
func (s *Service) CheckRefresh(ctx context.Context, claims *token.Refresh, app *storage.Client) error {
	state, err := s.DB.TokenState(claims.UserID(), claims.SessionID, "")
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if err != nil || claims.Expired() || state.SessionGeneration != claims.Generation {
		return token.ErrInvalidRefresh
	}
	subject, err := s.subjectOfState(ctx, state)
	if err != nil {
		return err
	}
	return s.CheckPolicy(ctx, subject, authMethodsOfState(state), Request{Client: app})
}
