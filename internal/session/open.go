package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/caller"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/token"
	"github.com/latchkey/latchkey/storage"
)

// LoginSucceeded is the outcome counted for a session opened. A refused login
// is counted under its refusal's code.
const LoginSucceeded refusal.Code = "success"

var errDisabled = refusal.New(refusal.Disabled, "Account is disabled")

// Open starts a session. Whatever bars a login is checked here, so that no
// route can skip it.
func (s *Service) Open(ctx context.Context, proof *account.Proof, policy Policy, scope, audience []string) (*Grant, error) {
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return nil, err
	}
	from, first := caller.From(ctx), policy.rotation(1, signer)
	session := &storage.Session{
		ID: token.NewID(), UserID: proof.User().ID, ClientID: policy.ClientID, Scope: scope, Audience: audience,
		Address: from.AddressText(), UserAgent: from.Device(),
		CreatedAt: first.RotatedAt, EndsAt: first.RotatedAt.Add(s.MaxAge), Rotation: first,
	}
	var user *storage.User
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		if user, err = s.admit(ctx, tx, proof); err != nil {
			return err
		}
		user.LastLoginAt = session.CreatedAt
		if err := tx.Users().Update(ctx, user, "last_login_at"); err != nil {
			return err
		}
		return tx.Sessions().Insert(ctx, session)
	})
	if refused := refusal.From(err); refused != nil {
		s.Metrics.Logins.WithLabelValues(string(refused.Code)).Inc()
	}
	if err != nil {
		return nil, err
	}
	s.Metrics.Logins.WithLabelValues(string(LoginSucceeded)).Inc()
	holder, err := s.holder(ctx, user)
	if err != nil {
		return nil, err
	}
	return &Grant{Holder: holder, Session: session, policy: policy, signer: signer, issuedAt: session.RotatedAt}, nil
}

// admit locks the user's row, so a change of password or a disabling that ran
// during the hashing is seen here, and a later one sees the new session.
func (s *Service) admit(ctx context.Context, tx storage.Handle, proof *account.Proof) (*storage.User, error) {
	user, err := tx.Users().Lock(ctx, proof.User().ID)
	switch {
	case errors.Is(err, storage.ErrNotFound):
		return nil, account.ErrBadCredentials
	case err != nil:
		return nil, err
	case user.PasswordVersion != proof.User().PasswordVersion:
		return nil, account.ErrBadCredentials
	case user.Disabled:
		return nil, errDisabled
	}
	return user, nil
}
