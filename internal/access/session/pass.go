package session

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

// PassGrant asks for a pass to one origin of a proxy client.
type PassGrant struct {
	UserID   int64
	SignInID string
	Client   *storage.Client
	Origin   string
	Redeem   Redeem
}

// OpenPass starts a session that lasts as long as the sign-in, and returns its pass.
// All tabs and origins of the client share that session.
func (s *Service) OpenPass(ctx context.Context, d PassGrant) (pass string, expires time.Time, err error) {
	grant, err := s.OpenFromSignIn(ctx, SignInGrant{
		UserID: d.UserID, SignInID: d.SignInID, Redeem: d.Redeem, Sole: true,
		Policy: Policy{ClientID: d.Client.ID, Request: Request{Client: d.Client}},
		adjust: func(session, signIn, replaced *storage.Session) {
			session.RefreshExpiresAt = signIn.ExpiresAt()
			// The id comes back, so a pass that was ended, or came from a weaker sign-in, must not.
			session.Generation = int64(session.CreatedAt)
			if replaced != nil && replaced.AuthenticatedAt == session.AuthenticatedAt {
				session.Generation, session.CreatedAt = replaced.Generation, replaced.CreatedAt
			}
		},
	})
	if err != nil {
		return "", expires, err
	}
	row := grant.Session
	pass, err = grant.signer.Pass(&token.Pass{Origin: d.Origin, Common: token.Common{
		Subject: strconv.FormatInt(row.UserID, 10), ClientID: row.ClientID, SessionID: row.ID,
		Generation: row.Generation, IssuedAt: row.RotatedAt.Unix(), ExpiresAt: row.ExpiresAt().Unix(),
	}})
	return pass, row.ExpiresAt().Time(), err
}

// CheckPass asks the database whose an authentic pass is now, and how they signed in. The caller checks the policy.
func (s *Service) CheckPass(ctx context.Context, pass *token.Pass) (subject Subject, signIn SignIn, err error) {
	matches := func(state *storage.TokenState) bool {
		return state.SessionClientID == pass.ClientID && state.SessionGeneration == pass.Generation
	}
	state, err := s.tokenState(ctx, &pass.Common, "", matches)
	if errors.Is(err, storage.ErrNotFound) || err == nil && (pass.Expired() || !matches(state)) {
		err = token.ErrInvalidPass
	}
	if err != nil {
		return subject, signIn, err
	}
	subject, err = s.subject(ctx, s.DB.Handle, &state.User)
	return subject, signInOfState(state), err
}
