package session

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// LoginSucceeded is the outcome counted for a session opened. A refused login
// is counted under its refusal's code.
const LoginSucceeded refusal.Code = "success"

// newSession returns a grant with a session that is about to be stored.
func (s *Service) newSession(
	ctx context.Context, userID int64, policy Policy, scope, audience []string,
) (*Grant, error) {
	grant, err := s.newGrant(ctx, policy)
	if err != nil {
		return nil, err
	}
	from, first := caller.From(ctx), grant.rotation(1)
	openID := slices.Contains(scope, token.ScopeOpenID)
	if openID && policy.RefreshTTL == 0 {
		// The app's own session outlasts its access token, and a logout must still find the row.
		first.RefreshExpiresAt = first.RotatedAt.Add(s.BrowserLife)
	}
	grant.Session = &storage.Session{
		ID: token.NewID(), UserID: userID, ClientID: policy.ClientID, Scope: scope, Audience: audience,
		Address: from.AddressText(), UserAgent: from.Device(), OpenID: openID,
		CreatedAt: first.RotatedAt, AuthenticatedAt: first.RotatedAt, EndsAt: first.RotatedAt.Add(s.MaxAge),
		Rotation: first,
	}
	return grant, nil
}

// Open starts a session for a user who has just proved who they are.
func (s *Service) Open(
	ctx context.Context, proof *account.Proof, policy Policy, scope, audience []string,
) (*Grant, error) {
	grant, err := s.newSession(ctx, proof.User().ID, policy, scope, audience)
	if err != nil {
		return nil, err
	}
	return s.logIn(ctx, proof, grant, func(ctx context.Context, tx storage.Handle) error {
		return tx.Sessions().Insert(ctx, grant.Session)
	})
}

// logIn is the one path from a proof to a session. Whatever bars a login is
// checked here, so that no route can skip it.
//
// It locks the user's row, so a change of password or a disabling that ran
// during the hashing is seen here, and a later one sees the new session.
func (s *Service) logIn(
	ctx context.Context, proof *account.Proof, grant *Grant, store func(context.Context, storage.Handle) error,
) (*Grant, error) {
	var barred error
	disowned := s.recheckProof(ctx, proof)
	if disowned != nil && !errors.Is(disowned, upstream.ErrDisowned) {
		return nil, disowned
	}
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := proof.Lock(ctx, tx)
		if err != nil {
			return err
		}
		event := audit.Event{Action: audit.LoginSucceeded, UserID: user.ID, ClientID: grant.Session.ClientID}
		if err = disowned; err == nil {
			err = s.authenticate(ctx, tx, grant, user, proof)
		}
		if refused := refusal.From(err); refused != nil { // commit all the same: the failure counts
			switch barred = err; refused.Code {
			case refusal.Throttled: // not judged, and a flood must not fill the log
				return nil
			// With no success after it, someone else has the password.
			case refusal.MFARequired, refusal.MFAUnenrolled, refusal.PasskeyRequired:
				event.Action = audit.LoginChallenged
			default:
				event.Action, event.Detail = audit.LoginFailed, string(refused.Code)
			}
			return audit.Record(ctx, tx, event)
		}
		if err != nil {
			return err
		}
		if err := proof.Spend(ctx, tx); err != nil {
			return err
		}
		if err := store(ctx, tx); err != nil {
			return err
		}
		if event.Detail = grant.Session.Methods.String(); proof.Way().UpstreamID != "" {
			event.Detail += " via " + proof.Way().UpstreamID
		}
		return audit.Record(ctx, tx, event)
	})
	err = cmp.Or(err, barred)
	if refused := refusal.From(err); refused != nil {
		s.Metrics.Logins.WithLabelValues(string(refused.Code)).Inc()
	}
	if err != nil {
		return nil, err
	}
	s.Metrics.Logins.WithLabelValues(string(LoginSucceeded)).Inc()
	return grant, nil
}

func (s *Service) authenticate(
	ctx context.Context, tx storage.Handle, grant *Grant, user *storage.User, proof *account.Proof,
) (err error) {
	way, session := proof.Way(), grant.Session
	if err := grant.access.checkAccount(user, way.UpstreamID); err != nil {
		return err
	}
	if session.Methods, err = s.methods(ctx, tx, grant, proof); err != nil {
		return err
	}
	if grant.Subject, err = s.subject(ctx, tx, user); err != nil {
		return err
	}
	session.PasskeyID = way.PasskeyID
	session.UpstreamSessionID, session.UpstreamID = way.UpstreamSessionID, way.UpstreamID
	if way.EndsAt != 0 {
		session.EndsAt = min(session.EndsAt, way.EndsAt)
	}
	if err := grant.authorize(); errors.Is(err, ErrSingleFactor) {
		return mfa.Demand(ctx, tx, user.ID)
	} else if err != nil {
		return err
	}
	user.LastLoginAt = grant.Session.CreatedAt
	if err := tx.Users().Update(ctx, user, "last_login_at"); err != nil {
		return err
	}
	return throttle.Remember(ctx, tx, user.ID, proof.Relay())
}

// methods asks for the second factor where one is due, and returns the amr values (RFC 8176).
func (s *Service) methods(
	ctx context.Context, tx storage.Handle, grant *Grant, proof *account.Proof,
) (_ []string, err error) {
	first := cmp.Or(proof.Way().Method, account.MethodPassword)
	withCode := []string{first, mfa.MethodOTP, account.MethodMFA}
	switch {
	case proof.Way().PasskeyID != "":
		return []string{"hwk", "user", account.MethodMFA}, nil
	case proof.NewKey() != "":
		grant.RecoveryCodes, err = s.Factors.EnrollAtSignIn(ctx, tx, proof)
		return withCode, err
	}
	enrolled, err := s.Factors.Challenge(ctx, tx, proof.User().ID, proof.Code())
	if enrolled {
		return withCode, err
	}
	return []string{first}, err
}
