package session

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	errExpired  = refusal.New(refusal.TokenExpired, "The access token has expired")
	errRevoked  = refusal.New(refusal.TokenInvalid, "The access token has been revoked")
	errOutdated = refusal.New(refusal.TokenExpired, "The user's rights have changed; refresh the access token")
	errUserGone = refusal.New(refusal.UserGone, "User not found")
)

// Principal is the bearer of a live access token. A client's own token has no user.
type Principal struct {
	Subject
	Claims *token.Access
	// Since is when the session was opened.
	Since storage.Instant
	// Client is nil for a first-party token.
	Client    *storage.Client
	Requested token.Requested
	SignIn    SignIn
	// AllowedClaims is that of the session.
	AllowedClaims *storage.Lines
	// Audience is the token's, less the APIs whose access rules bar its user by now. Whoever
	// accepts the token for an API must go by this, and not by the claim.
	Audience []string

	sessionAccessExpiry storage.Instant
}

// Check asks the database whether an authentic access token still counts.
func (s *Service) Check(ctx context.Context, claims *token.Access) (_ *Principal, err error) {
	if claims.Expired() {
		return nil, errExpired
	}
	app, err := s.holder(ctx, claims.ClientID, claims.Audience)
	if err != nil {
		return nil, err
	}
	if claims.SessionID == "" {
		return s.checkClientToken(claims)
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
	subject, err := s.subject(ctx, s.DB.Handle, &state.User)
	if err != nil {
		return nil, err
	}
	principal := &Principal{
		Subject: subject, Claims: claims, Since: state.SessionCreatedAt, Client: app,
		Requested: token.Requested(state.SessionRequestedClaims), sessionAccessExpiry: state.SessionAccessExpiresAt,
	}
	principal.SignIn, principal.AllowedClaims = signInOfState(state), state.SessionAllowedClaims
	policy, err := s.accessPolicy(ctx)
	if err != nil {
		return nil, err
	}
	var barred error
	principal.Audience, barred = policy.check(subject, principal.SignIn,
		Request{Client: app, Audience: claims.Audience})
	if barred == nil && claims.Actor != nil { // The session is another client's, and so is what that asked for.
		owner, err := s.holder(ctx, state.SessionClientID, nil)
		if err != nil {
			return nil, err
		}
		principal.Requested, principal.AllowedClaims = nil, nil
		_, barred = policy.check(subject, principal.SignIn, Request{Client: owner})
	}
	if barred != nil {
		return nil, refusal.New(refusal.TokenInvalid, barred.Error())
	}
	return principal, nil
}

func signInOfState(state *storage.TokenState) SignIn {
	return SignIn{state.SessionMethods, state.SessionUpstreamID}
}

// Authentication is the token's, less a second factor that its user has removed since.
func (p *Principal) Authentication() token.Authentication {
	how := p.Claims.Authentication
	if how.Class == token.MultiFactor && !p.SignIn.HasSecondFactor() {
		how.Class, how.Methods = token.SingleFactor, p.SignIn.Methods
	}
	return how
}

// holder returns a token's client as it is for some audiences, or nil for one of the server's own.
func (s *Service) holder(ctx context.Context, id string, audience []string) (*storage.Client, error) {
	if client.IsReserved(id) {
		return nil, nil
	}
	app, err := s.Clients.Get(ctx, id)
	if refusal.Is(err, refusal.NotFound) {
		return nil, errRevoked
	} else if err != nil {
		return nil, err
	}
	return client.Toward(app, audience), nil
}

// tokenState reads a token's state, after any recheck that is due for a session which it matches.
func (s *Service) tokenState(
	ctx context.Context, claims *token.Common, tokenID string, matches func(*storage.TokenState) bool,
) (*storage.TokenState, error) {
	state, err := s.DB.TokenState(claims.UserID(), claims.SessionID, tokenID)
	if err != nil || !state.HasUpstream || !matches(state) {
		return state, err
	}
	asked, err := s.recheckInUse(ctx, &state.User, claims.SessionID, time.Unix(claims.IssuedAt, 0))
	if !asked || err != nil && !errors.Is(err, storage.ErrNotFound) {
		return state, err
	}
	return s.DB.TokenState(claims.UserID(), claims.SessionID, tokenID)
}

// CheckClaims is Check for those who will believe the token's claims. It also
// refuses a token whose user has since lost a right. The server's own routes
// go by stored rights and need not.
func (s *Service) CheckClaims(ctx context.Context, claims *token.Access) (*Principal, error) {
	p, err := s.Check(ctx, claims)
	if err == nil && p.User != nil && (claims.Rights < p.User.OutdatedBefore ||
		p.catalog.Outdates(claims.Roles, claims.Rights) || p.catalog.Outdates(claims.Groups, claims.Rights)) {
		return nil, errOutdated
	}
	return p, err
}

// CheckPrincipal is CheckPolicy for a token that is shown to an app with an access rule, which only a user can meet.
func (s *Service) CheckPrincipal(ctx context.Context, p *Principal, app *storage.Client) error {
	switch {
	case app.IsOpen():
		return nil
	case p.User == nil:
		return refusal.New(refusal.AccessDenied, "This app is only for users")
	}
	return s.CheckPolicy(ctx, p.Subject, p.SignIn, Request{Client: app})
}

// matchesSession reports whether the session row could have issued the token, and still honours it.
func matchesSession(claims *token.Access, state *storage.TokenState) bool {
	exchanged := claims.Actor != nil && !client.IsReserved(claims.ClientID) && state.SessionClientID != ""
	return (claims.ClientID == state.SessionClientID || exchanged) &&
		claims.ExpiresAt <= state.SessionAccessExpiresAt.Unix() &&
		claims.Generation >= state.SessionOldestGeneration && claims.Generation <= state.SessionGeneration
}

func (s *Service) checkClientToken(claims *token.Access) (*Principal, error) {
	revoked, err := s.DB.TokenRevoked(claims.ID)
	if err != nil {
		return nil, err
	}
	if revoked {
		return nil, errRevoked
	}
	return &Principal{Claims: claims, Audience: claims.Audience}, nil
}

// CheckRefresh reports whether an authentic refresh token is its session's
// current one. It spends nothing and ends nothing.
func (s *Service) CheckRefresh(ctx context.Context, claims *token.Refresh, app *storage.Client) error {
	state, err := s.DB.TokenState(claims.UserID(), claims.SessionID, "")
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if err != nil || claims.Expired() || state.SessionGeneration != claims.Generation {
		return token.ErrInvalidRefresh
	}
	subject, err := s.subject(ctx, s.DB.Handle, &state.User)
	if err != nil {
		return err
	}
	return s.CheckPolicy(ctx, subject, signInOfState(state), Request{Client: app})
}
