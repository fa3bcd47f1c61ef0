package session

import (
	"cmp"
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

	sessionAccessExpiry storage.Instant
}

// Check asks the database whether an authentic access token still counts.
func (s *Service) Check(ctx context.Context, claims *token.Access) (_ *Principal, err error) {
	if claims.Expired() {
		return nil, errExpired
	}
	app, rule, err := s.holder(ctx, claims.ClientID, claims.Audience)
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
	case !matchesSession(claims, state) || state.TokenRevoked || state.Disabled:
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
	var sessionRule Rule
	if claims.Actor != nil { // The session is another client's, and so is what that asked for.
		if _, sessionRule, err = s.holder(ctx, state.SessionClientID, nil); err != nil {
			return nil, err
		}
		principal.Requested = nil
	}
	barred := cmp.Or(s.Admit(subject, state.SessionMethods, rule), s.Admit(subject, state.SessionMethods, sessionRule))
	if barred != nil {
		return nil, refusal.New(refusal.TokenInvalid, barred.Error())
	}
	return principal, nil
}

// holder returns a token's client, which is nil for one of the server's own, and its rule.
func (s *Service) holder(ctx context.Context, id string, audience []string) (*storage.Client, Rule, error) {
	if client.IsReserved(id) {
		return nil, Rule{}, nil
	}
	app, err := s.Clients.Get(ctx, id)
	if refusal.Is(err, refusal.NotFound) {
		return nil, Rule{}, errRevoked
	} else if err != nil {
		return nil, Rule{}, err
	}
	return app, RuleOf(client.Toward(app, audience)), nil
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
func (s *Service) CheckClaims(ctx context.Context, claims *token.Access) error {
	return s.CheckClaimsUnder(ctx, claims, Rule{})
}

// CheckClaimsUnder is CheckClaims for an app with a rule of its own, which only a user can meet.
func (s *Service) CheckClaimsUnder(ctx context.Context, claims *token.Access, rule Rule) error {
	p, err := s.Check(ctx, claims)
	if err == nil && p.User != nil && (claims.Rights < p.User.OutdatedBefore ||
		p.catalog.Outdates(claims.Roles, claims.Rights) || p.catalog.Outdates(claims.Groups, claims.Rights)) {
		return errOutdated
	}
	switch {
	case err != nil || len(rule.Roles) == 0 && !rule.MFA:
		return err
	case p.User == nil:
		return refusal.New(refusal.AccessDenied, "This app is only for users")
	}
	return s.Admit(p.Subject, claims.Methods, rule)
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
	return &Principal{Claims: claims}, nil
}

// CheckRefresh reports whether an authentic refresh token is its session's
// current one. It spends nothing and ends nothing.
func (s *Service) CheckRefresh(ctx context.Context, claims *token.Refresh, rule Rule) error {
	state, err := s.DB.TokenState(claims.UserID(), claims.SessionID, "")
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if err != nil || claims.Expired() || state.SessionGeneration != claims.Generation || state.Disabled {
		return token.ErrInvalidRefresh
	}
	subject, err := s.subject(ctx, s.DB.Handle, &state.User)
	if err != nil {
		return err
	}
	return s.Admit(subject, state.SessionMethods, rule)
}
