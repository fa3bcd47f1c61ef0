package session

import (
	"context"

	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/audit"
	"github.com/latchkey/latchkey/internal/caller"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/throttle"
	"github.com/latchkey/latchkey/internal/token"
	"github.com/latchkey/latchkey/storage"
)

// LoginSucceeded is the outcome counted for a session opened. A refused login
// is counted under its refusal's code.
const LoginSucceeded refusal.Code = "success"

var (
	errDisabled   = refusal.New(refusal.Disabled, "Account is disabled")
	errUnverified = refusal.New(refusal.Unverified, "Verify your email address first, with the link that was mailed to it")
)

// Open starts a session. Whatever bars a login is checked here, so that no
// route can skip it.
//
// It locks the user's row, so a change of password or a disabling that ran
// during the hashing is seen here, and a later one sees the new session.
func (s *Service) Open(ctx context.Context, proof *account.Proof, policy Policy, scope, audience []string) (*Grant, error) {
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return nil, err
	}
	from, first := caller.From(ctx), policy.rotation(1, signer)
	grant := &Grant{policy: policy, signer: signer, issuedAt: first.RotatedAt, Session: &storage.Session{
		ID: token.NewID(), UserID: proof.User().ID, ClientID: policy.ClientID, Scope: scope, Audience: audience,
		Address: from.AddressText(), UserAgent: from.Device(),
		CreatedAt: first.RotatedAt, EndsAt: first.RotatedAt.Add(s.MaxAge), Rotation: first,
	}}
	var barred error
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := proof.Lock(ctx, tx)
		if err != nil {
			return err
		}
		event := audit.Event{Action: audit.LoginSucceeded, UserID: user.ID, ClientID: policy.ClientID}
		if barred = s.bar(user); barred != nil {
			event.Action, event.Detail = audit.LoginFailed, string(refusal.From(barred).Code)
		} else if err := s.admit(ctx, tx, grant, user, proof.Relay()); err != nil {
			return err
		}
		return audit.Record(ctx, tx, event)
	})
	if err == nil {
		err = barred
	}
	if refused := refusal.From(err); refused != nil {
		s.Metrics.Logins.WithLabelValues(string(refused.Code)).Inc()
	}
	if err != nil {
		return nil, err
	}
	s.Metrics.Logins.WithLabelValues(string(LoginSucceeded)).Inc()
	return grant, nil
}

// bar says why a user who has proved who they are cannot log in.
func (s *Service) bar(user *storage.User) error {
	switch {
	case user.Disabled:
		return errDisabled
	case s.RequireVerifiedEmail && !user.EmailVerified:
		return errUnverified
	}
	return nil
}

func (s *Service) admit(ctx context.Context, tx storage.Handle, grant *Grant, user *storage.User, relay string) (err error) {
	if grant.Holder, err = s.holder(ctx, tx, user); err != nil {
		return err
	}
	user.LastLoginAt = grant.Session.CreatedAt
	if err := tx.Users().Update(ctx, user, "last_login_at"); err != nil {
		return err
	}
	if err := tx.Sessions().Insert(ctx, grant.Session); err != nil {
		return err
	}
	return throttle.Remember(ctx, tx, user.ID, relay)
}
