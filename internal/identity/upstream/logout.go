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

const spentLogouts ticket.Kind[struct{}] = "logout token of an upstream"

// Logout takes a provider's logout token, and ends the sessions that came from the sign-ins that it names.
func (s *Service) Logout(ctx context.Context, upstreamID, token string) error {
	up, conn, err := connectorAs[connector.LogoutConnector](ctx, s, upstreamID)
	if errors.Is(err, errNoUpstream) { // Back-Channel Logout §2.8 knows only 400
		return refusal.New(refusal.Invalid, err.Error())
	} else if err != nil {
		return err
	}
	logout, err := conn.VerifyLogout(ctx, token)
	if errors.Is(err, connector.ErrInvalidAnswer) { // Anyone can send one, so it is not logged.
		return refusal.New(refusal.Invalid, "The logout token is refused: "+err.Error())
	} else if err != nil {
		return s.explain(ctx, up, err)
	}
	ctx = caller.As(ctx, actor.Upstream(up.ID))
	// A repeat must not end a later sign-in. The mark comes last, so that a failure can be retried.
	spent := up.ID + " " + logout.TokenID
	if _, err := spentLogouts.Find(ctx, s.DB.Handle, spent); !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	signIns, err := s.loggedOut(ctx, up, logout)
	if err != nil {
		return err
	}
	for _, signIn := range signIns {
		err := onIdentity(ctx, s.DB, s.Accounts.Manager,
			&storage.LinkedIdentity{Identity: signIn.Identity(), UserID: signIn.UserID},
			func(ctx context.Context, h holder) error { return h.end(ctx, signIn) })
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
	}
	err = spentLogouts.New(spent, "", 2*connector.LogoutLife, struct{}{}).Insert(ctx, s.DB.Handle)
	if errors.Is(err, storage.ErrDuplicate) {
		return nil
	}
	return err
}

// loggedOut finds the sign-ins by their sid, or by their subject if the token or the sign-in has none.
func (s *Service) loggedOut(
	ctx context.Context, up *Upstream, logout connector.Logout,
) (signIns []*storage.UpstreamSession, err error) {
	if _, problem := account.TidyText("", logout.Subject+logout.SessionID, 2*maxSubject); problem != "" {
		return nil, nil // No such name has been stored.
	}
	if logout.Subject == "" {
		return s.DB.UpstreamSessions().BySID(ctx, up.ID, logout.SessionID)
	}
	signIns, err = s.DB.UpstreamSessions().
		OfIdentity(ctx, storage.Identity{Provider: up.Authority(), Subject: logout.Subject})
	return slices.DeleteFunc(signIns, func(signIn *storage.UpstreamSession) bool {
		return logout.SessionID != "" && signIn.SID != "" && signIn.SID != logout.SessionID
	}), err
}
