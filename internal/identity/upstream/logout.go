package upstream

import (
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const usedLogoutTokens ticket.Kind[struct{}] = "logout token of an upstream"

// Logout handles a back-channel logout token. It ends the upstream sessions that the token names, and the local
// sessions that came from them.
func (s *Service) Logout(ctx context.Context, upstreamID, token string) error {
	up, conn, err := connectorAs[connector.LogoutConnector](ctx, s, upstreamID)
	if errors.Is(err, errNoUpstream) { // Back-Channel Logout §2.8 allows only status 400.
		return refusal.New(refusal.Invalid, err.Error())
	} else if err != nil {
		return err
	}
	logout, err := conn.VerifyLogout(ctx, token)
	if errors.Is(err, connector.ErrInvalidResponse) { // Not logged, because anyone can send an invalid token.
		return refusal.New(refusal.Invalid, "The logout token is refused: "+err.Error())
	} else if err != nil {
		return s.reportError(ctx, up, err)
	}
	ctx = caller.WithActor(ctx, actor.Upstream(up.ID))
	// A replayed token must not end a later session. The token is marked as used last, so that the provider can retry
	// after a failure.
	tokenKey := up.ID + " " + logout.TokenID
	if _, err := usedLogoutTokens.Find(ctx, s.DB.Handle, tokenKey); !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	sessions, err := s.sessionsForLogout(ctx, up, logout)
	if err != nil {
		return err
	}
	for _, session := range sessions {
		err := withLinkedAccount(ctx, s.DB, s.Accounts.Manager,
			&storage.LinkedIdentity{Identity: session.Identity(), UserID: session.UserID},
			func(ctx context.Context, acct linkedAccount) error { return acct.endSessions(ctx, session) })
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
	}
	err = usedLogoutTokens.New(tokenKey, "", 2*connector.LogoutMaxAge, struct{}{}).Insert(ctx, s.DB.Handle)
	if errors.Is(err, storage.ErrDuplicate) {
		return nil
	}
	return err
}

// sessionsForLogout finds upstream sessions by their sid, or by their subject if the token or the session has no sid.
func (s *Service) sessionsForLogout(
	ctx context.Context, up *Upstream, logout connector.Logout,
) (sessions []*storage.UpstreamSession, err error) {
	if _, problem := account.NormalizeText("", logout.Subject+logout.SessionID, 2*maxSubject); problem != "" {
		return nil, nil // newLogin never stores such a subject or sid.
	}
	if logout.Subject == "" {
		return s.DB.UpstreamSessions().BySID(ctx, up.ID, logout.SessionID)
	}
	identity := storage.Identity{Provider: up.Authority(), Subject: logout.Subject}
	sessions, err = s.DB.UpstreamSessions().OfIdentity(ctx, identity)
	return slices.DeleteFunc(sessions, func(session *storage.UpstreamSession) bool {
		return logout.SessionID != "" && session.SID != "" && session.SID != logout.SessionID
	}), err
}
