package account

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	// ErrBadCredentials is the one answer to an unknown user and a wrong password.
	ErrBadCredentials = refusal.New(refusal.BadCredentials, "Invalid credentials")

	errWrongCurrent = refusal.New(refusal.BadCredentials, "Current password is incorrect")
)

// Credentials are what someone logs in with.
type Credentials struct {
	// Identifier is an email address or a username.
	Identifier string
	Password   string
	// Code is the second factor, if one was sent.
	Code string
	// ClientID is the app through which they came.
	ClientID string
	// Relayed says that the app is an authenticated confidential client.
	Relayed bool
}

// Authenticate checks a password at login. Whether the user may then have a
// session is decided where it is opened.
func (s *Service) Authenticate(ctx context.Context, credentials Credentials) (*Proof, error) {
	var problems refusal.Fields
	problems.Require("identifier", "Username or email", credentials.Identifier)
	problems.Add("identifier", textProblem("Username or email", tidy(credentials.Identifier), maxEmail))
	problems.Add("password", password.InputProblem(credentials.Password))
	if err := problems.Err(); err != nil {
		return nil, err
	}
	user, err := s.byIdentifier(ctx, credentials.Identifier)
	if errors.Is(err, storage.ErrNotFound) {
		user, err = new(storage.User), nil
	}
	if err != nil {
		return nil, err
	}
	proof, err := s.checkPassword(ctx, user, credentials)
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Unavailable {
		s.Metrics.Logins.WithLabelValues(string(refused.Code)).Inc()
	}
	return proof, err
}

// Confirm checks the password of a user who is logged in, before a sensitive
// change. The field is the input that holds it.
func (s *Service) Confirm(ctx context.Context, user *storage.User, field, text string) (*Proof, error) {
	if problem := password.InputProblem(text); problem != "" {
		return nil, refusal.InvalidField(field, strings.Replace(problem, "Password", "Current password", 1))
	}
	proof, err := s.checkPassword(ctx, user, Credentials{Password: text})
	if errors.Is(err, ErrBadCredentials) {
		return nil, errWrongCurrent
	}
	return proof, err
}

// checkPassword is the one path that checks a password. An unknown user is an empty
// one, and takes the same steps.
func (s *Service) checkPassword(ctx context.Context, user *storage.User, credentials Credentials) (*Proof, error) {
	proof := &Proof{user: user, code: credentials.Code}
	if credentials.Relayed {
		proof.relay = credentials.ClientID
	}
	guess := s.Throttle.Guess(ctx, throttle.Target{
		UserID: user.ID, Name: loginKey(credentials.Identifier), Relay: proof.relay,
	})
	throttled := func() error { return guess.Check(ctx, s.DB.Handle) }
	if err := throttled(); err != nil {
		return nil, err
	}
	stored, err := s.storedHash(ctx, user)
	if err != nil {
		return nil, err
	}
	verdict, err := s.Hasher.CheckUnless(ctx, throttled, stored, credentials.Password)
	if err != nil {
		return nil, err
	}
	if verdict.Right && verdict.Upgrade == "" && guess.Unlimited() {
		return proof, nil
	}
	var failure throttle.Failure
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		failure, err = guess.Settle(ctx, tx, verdict.Right)
		switch {
		case err != nil:
			return err
		case !verdict.Right:
			return recordFailure(ctx, tx, audit.Event{UserID: user.ID, ClientID: credentials.ClientID}, failure.Locked)
		case verdict.Upgrade != "":
			return tx.Users().UpgradeHash(ctx, user, verdict.Upgrade)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if !verdict.Right {
		return nil, cmp.Or(failure.Answer, error(ErrBadCredentials))
	}
	if stored.Secret != (password.Secret{}) {
		_ = s.DB.DeleteUnusedHashSecrets(ctx) // the clean-up job tries again, and reports a failure
	}
	return proof, nil
}

// storedHash returns a user's hash, with the secret that it needs if it was imported with one.
func (s *Service) storedHash(ctx context.Context, user *storage.User) (password.Stored, error) {
	stored, err := password.LoadSecret(ctx, s.DB.Handle, s.Vault, user.PasswordHash)
	if !errors.Is(err, storage.ErrNotFound) {
		return stored, err
	}
	// The secret went with the last hash that needed it, so this one has just been replaced.
	if user, err = s.DB.Users().ByID(ctx, user.ID); errors.Is(err, storage.ErrNotFound) {
		return password.Stored{}, nil
	} else if err != nil {
		return stored, err
	}
	return password.LoadSecret(ctx, s.DB.Handle, s.Vault, user.PasswordHash)
}

func recordFailure(ctx context.Context, tx storage.Handle, event audit.Event, locked bool) error {
	event.Action, event.Detail = audit.LoginFailed, string(refusal.BadCredentials)
	if err := audit.Record(ctx, tx, event); err != nil || !locked {
		return err
	}
	event.Action, event.Detail = audit.LoginLocked, ""
	return audit.Record(ctx, tx, event)
}

func (s *Service) byIdentifier(ctx context.Context, identifier string) (*storage.User, error) {
	key := loginKey(identifier)
	if strings.Contains(key, "@") {
		return ByEmail(ctx, s.DB.Handle, identifier)
	}
	return s.DB.Users().ByUsername(ctx, key)
}

// loginKey is what an identifier is looked up by. An unknown name's failures are
// counted under it too: a spelling that only real accounts shared would reveal them.
func loginKey(identifier string) string {
	key := Key(identifier)
	if strings.Contains(key, "@") {
		return EmailKey(identifier)
	}
	return key
}
