package session

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/org/join"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// LoginSucceeded is the metric label of a successful login. A refused login is labelled with its refusal code.
const LoginSucceeded refusal.Code = "success"

// newSession builds a session that the caller then stores.
func (s *Service) newSession(
	ctx context.Context, userID int64, policy Policy, scope, audience []string,
) (*IssuedSession, error) {
	issued, err := s.newIssuedSession(ctx, policy)
	if err != nil {
		return nil, err
	}
	from, first := caller.From(ctx), issued.rotation(1)
	openID := slices.Contains(scope, token.ScopeOpenID)
	if openID && policy.RefreshTTL == 0 {
		// The app keeps its user signed in after the access token expires, and a logout must still find the row.
		first.RefreshExpiresAt = first.RotatedAt.Add(s.BrowserSessionTTL)
	}
	issued.Session = &storage.Session{
		ID: token.NewID(), UserID: userID, ClientID: policy.ClientID, Scope: scope, Audience: audience,
		Address: from.AddressText(), UserAgent: from.Device(), OpenID: openID,
		CreatedAt: first.RotatedAt, AuthenticatedAt: first.RotatedAt, EndsAt: first.RotatedAt.Add(s.MaxAge),
		Rotation: first,
	}
	return issued, nil
}

// Open starts a session for a user who has just authenticated.
func (s *Service) Open(
	ctx context.Context, auth *account.Authentication, policy Policy, scope, audience []string,
) (*IssuedSession, error) {
	issued, err := s.newSession(ctx, auth.User().ID, policy, scope, audience)
	if err != nil {
		return nil, err
	}
	return s.logIn(ctx, auth, issued, SignInRequest{}, func(ctx context.Context, tx storage.Handle) error {
		return tx.Sessions().Insert(ctx, issued.Session)
	})
}

// logIn is the only path from an authentication to a session, so no route can skip its checks. It locks the user's row.
// A password change or disabling that committed during the hashing is therefore seen here, and one that commits later
// sees the new session. request is zero for a login that is not on the hosted pages.
func (s *Service) logIn(
	ctx context.Context, auth *account.Authentication, issued *IssuedSession, request SignInRequest,
	store func(context.Context, storage.Handle) error,
) (*IssuedSession, error) {
	recheckErr := s.recheckAtLogin(ctx, auth)
	if recheckErr != nil && !errors.Is(recheckErr, upstream.ErrDeprovisioned) {
		return nil, recheckErr
	}
	var policyErr error
	unopened := *issued.Session
	logIn := func(ctx context.Context, tx storage.Handle) error {
		policyErr, *issued.Session = nil, unopened // A retry keeps nothing of the run that was rolled back.
		user, err := auth.Lock(ctx, tx)
		if err != nil {
			return err
		}
		event := audit.Event{Action: audit.LoginSucceeded, UserID: user.ID, ClientID: issued.Session.ClientID}
		if err = recheckErr; err == nil {
			err = s.authenticate(ctx, tx, issued, user, auth, request)
		}
		if refused := refusal.From(err); refused != nil { // Commit anyway, so that the failed attempt is counted.
			switch policyErr = err; refused.Code {
			case refusal.Throttled: // No credential was checked, and a flood must not fill the audit log.
				return nil
			// A challenge with no success after it suggests that someone else has the password.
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
		if err := auth.Consume(ctx, tx); err != nil {
			return err
		}
		if err := store(ctx, tx); err != nil {
			return err
		}
		if event.Detail = issued.Session.Methods.String(); auth.Method().UpstreamID != "" {
			event.Detail += " via " + auth.Method().UpstreamID
		}
		if auth.Method().Asserted { // The request's IP address is not the user's.
			event.Detail += " by assertion"
		} else if err := throttle.RememberLogin(ctx, tx, user.ID, auth.RelayClientID()); err != nil {
			return err
		}
		return audit.Record(ctx, tx, event)
	}
	err := s.Factors.CheckLimit(ctx, auth.User().ID, auth.Code())
	if err == nil {
		err = s.inTxWithHooks(ctx, issued, logIn)
	}
	if errors.As(err, new(*hook.Denial)) { // The attempt was rolled back, but someone has the user's credentials.
		policyErr, err = err, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
			return audit.Record(ctx, tx, audit.Event{
				Action: audit.LoginFailed, UserID: auth.User().ID, ClientID: unopened.ClientID,
				Detail: string(refusal.AccessDenied),
			})
		})
	}
	err = cmp.Or(err, policyErr)
	if refused := refusal.From(err); refused != nil {
		s.Metrics.Logins.WithLabelValues(string(refused.Code)).Inc()
	}
	if err != nil {
		return nil, err
	}
	s.Metrics.Logins.WithLabelValues(string(LoginSucceeded)).Inc()
	return issued, nil
}

func (s *Service) authenticate(
	ctx context.Context, tx storage.Handle, issued *IssuedSession, user *storage.User, auth *account.Authentication,
	request SignInRequest,
) (err error) {
	method, session := auth.Method(), issued.Session
	if issued.Subject, err = s.subject(ctx, tx, user); err != nil {
		return err
	}
	session.UpstreamSessionID, session.UpstreamID = method.UpstreamSessionID, method.UpstreamID
	session.UpstreamOrgID = method.UpstreamOrgID
	if err := issued.access.checkAccount(issued.Subject, AuthMethodsOf(session)); err != nil {
		return err
	}
	if !method.Asserted {
		if err := join.ByDomain(ctx, tx, user); err != nil {
			return err
		}
	}
	// A refusal after an enrollment would lose the recovery codes. In any other login the second factor comes first, so
	// that a password alone reveals no membership.
	enrolls := auth.NewTOTPSecret() != ""
	if enrolls {
		if err := issued.openInOrg(ctx, tx); err != nil {
			return err
		}
	}
	if session.Methods, err = s.methods(ctx, tx, issued, auth, request); err != nil {
		return err
	}
	session.PasskeyID = method.PasskeyID
	if err := carryOverPasskey(ctx, tx, session, request.previousID); err != nil {
		return err
	}
	if method.EndsAt != 0 {
		session.EndsAt = min(session.EndsAt, method.EndsAt)
	}
	if !enrolls {
		if err := issued.openInOrg(ctx, tx); err != nil {
			return err
		}
	}
	if err := issued.authorize(); errors.Is(err, ErrSingleFactor) {
		return mfa.MissingFactorError(ctx, tx, user.ID)
	} else if err != nil {
		return err
	}
	user.LastLoginAt = issued.Session.CreatedAt
	return tx.Users().Update(ctx, user, "last_login_at")
}

// methods checks the second factor if the user has one, and returns the amr values (RFC 8176).
func (s *Service) methods(
	ctx context.Context, tx storage.Handle, issued *IssuedSession, auth *account.Authentication, request SignInRequest,
) (_ []string, err error) {
	first := cmp.Or(auth.Method().Method, account.MethodPassword)
	withCode := []string{first, mfa.MethodOTP, account.MethodMFA}
	switch {
	case auth.Method().PasskeyID != "":
		return []string{"hwk", "user", account.MethodMFA}, nil
	case auth.NewTOTPSecret() != "":
		issued.RecoveryCodes, err = s.Factors.EnrollAtSignIn(ctx, tx, auth)
		return withCode, err
	}
	enrolled, err := s.Factors.Verify(ctx, tx, auth.User().ID, auth.Code())
	if refusal.Is(err, refusal.MFARequired) {
		if skips, err := s.skipsCode(ctx, tx, issued, request); skips || err != nil {
			return []string{first, account.MethodRemembered}, err
		}
	}
	if enrolled {
		return withCode, err
	}
	return []string{first}, err
}
