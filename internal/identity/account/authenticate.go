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

// ErrDisabled refuses a user whom an operator has disabled.
var ErrDisabled = refusal.New(refusal.Disabled, "Account is disabled")

// ErrBadCredentials is the one answer to an unknown user and a wrong password.
var ErrBadCredentials = refusal.New(refusal.BadCredentials, "Invalid credentials")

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
	// DirectoryID, if set, is the only directory to ask.
	DirectoryID string
}

func (c Credentials) relay() string {
	if c.Relayed {
		return c.ClientID
	}
	return ""
}

func (c Credentials) problems() error {
	var problems refusal.Fields
	problems.Require("identifier", "Username or email", c.Identifier)
	problems.Add("identifier", textProblem("Username or email", tidy(c.Identifier), maxEmail))
	problems.Add("password", password.InputProblem(c.Password))
	return problems.Err()
}

// Authenticate checks a password at login. Whether the user may then have a
// session is decided where it is opened.
func (s *Service) Authenticate(ctx context.Context, credentials Credentials) (*Proof, error) {
	if err := credentials.problems(); err != nil {
		return nil, err
	}
	user, err := byIdentifier(ctx, s.DB.Handle, credentials.Identifier)
	if errors.Is(err, storage.ErrNotFound) {
		user, err = new(storage.User), nil
	}
	if err != nil {
		return nil, err
	}
	proof, err := s.authenticate(ctx, user, credentials)
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Unavailable {
		s.Metrics.Logins.WithLabelValues(string(refused.Code)).Inc()
	}
	if err != nil {
		return nil, err
	}
	proof.code, proof.relay = credentials.Code, credentials.relay()
	return proof, nil
}

// authenticate gives every address at an enforced provider's domains the same refusal, whether it is unknown, has the
// right password, or is exempt and has a wrong one. Only if someone is exempt is there any password to check.
func (s *Service) authenticate(ctx context.Context, user *storage.User, credentials Credentials) (*Proof, error) {
	all, err := LoadEnforcement(ctx, s.DB.Handle)
	if err != nil {
		return nil, err
	}
	typed, enforced := all.ForAddress(credentials.Identifier), all.ForUser(user)
	toProvider := len(typed) > 0 && !typed.hasDirectory()
	if toProvider && !typed.hasExemptions() {
		return nil, typed.Require("")
	}
	checked := user
	if len(enforced) > 0 && toProvider || enforced.hasDirectory() {
		checked = withoutPassword(user)
	}
	switch entry, err := s.checkPassword(ctx, checked, credentials); {
	case entry != nil:
		return entry.SignIn(ctx)
	case toProvider && errors.Is(err, ErrBadCredentials):
		return nil, typed.Require("")
	default:
		return confirmed(user, err)
	}
}

// withoutPassword returns a user as if they had no password here.
func withoutPassword(user *storage.User) *storage.User {
	bare := *user
	bare.PasswordHash = ""
	return &bare
}

// checkPassword is the one path that checks a password. An unknown user is an empty
// one, and takes the same steps. It returns an entry if it was a directory that knew the password.
func (s *Service) checkPassword(
	ctx context.Context, user *storage.User, credentials Credentials,
) (DirectoryEntry, error) {
	t := &try{Service: s, user: user, credentials: credentials}
	target, err := s.targetOf(ctx, user, credentials.Identifier)
	if err != nil {
		return nil, err
	}
	t.aim(ctx, target)
	if err := t.guess.Check(ctx, s.DB.Handle); err != nil {
		return nil, err
	}
	stored, err := s.storedHash(ctx, user)
	if err != nil {
		return nil, err
	}
	// An account's own password comes first, so that it never waits for a directory.
	if stored.Hash == "" {
		err = t.askDirectory(ctx, true)
	}
	if err == nil && t.entry == nil {
		throttled := func() error { return t.guess.Check(ctx, s.DB.Handle) }
		t.verdict, err = s.Hasher.CheckUnless(ctx, throttled, stored, credentials.Password)
	}
	if err != nil {
		return nil, err
	}
	wrong := error(ErrBadCredentials)
	if stored.Hash != "" && !t.verdict.Right {
		// In an outage it is answered like an unknown name. It still counts, or it could be guessed freely.
		if err := t.askDirectory(ctx, false); refusal.Is(err, refusal.Unavailable) {
			wrong = err
		}
	}
	if err := t.settle(ctx, wrong); err != nil {
		return nil, err
	}
	if stored.Secret != (password.Secret{}) {
		_ = s.DB.DeleteUnusedHashSecrets(ctx) // the clean-up job tries again, and reports a failure
	}
	return t.entry, nil
}

// targetOf counts DOMAIN\name as name, whether or not a directory has it, so that a lock does not tell.
func (s *Service) targetOf(ctx context.Context, user *storage.User, identifier string) (throttle.Target, error) {
	if _, name, qualified := strings.Cut(identifier, `\`); qualified && user.ID == 0 {
		identifier = name
		if named, err := byIdentifier(ctx, s.DB.Handle, name); err == nil {
			user = named
		} else if !errors.Is(err, storage.ErrNotFound) {
			return throttle.Target{}, err
		}
	}
	return throttle.Target{UserID: user.ID, Name: loginKey(identifier)}, nil
}

// try is one check of a password.
type try struct {
	*Service
	user        *storage.User
	credentials Credentials

	// guess counts against the account with the id targetID, or against a name if that is 0.
	guess    *throttle.Guess
	targetID int64
	// namesake counts against someone else's entry, which the password has reached too.
	namesake *throttle.Guess
	verdict  password.Verdict
	entry    DirectoryEntry
}

func (t *try) aim(ctx context.Context, target throttle.Target) {
	target.Relay = t.credentials.relay()
	t.guess, t.targetID = t.Throttle.Guess(ctx, target), target.UserID
}

// askDirectory lets no password reach an entry whose limit is full. A failure counts against
// that entry, so that its other spellings bring no more tries: with follow alone, and else beside the account.
func (t *try) askDirectory(ctx context.Context, follow bool) (err error) {
	admit := func(owner throttle.Target) error {
		if follow {
			t.aim(ctx, owner)
			return t.guess.Check(ctx, t.DB.Handle)
		}
		if owner.UserID == t.targetID {
			return nil
		}
		owner.Relay = t.credentials.relay()
		namesake := t.Throttle.Guess(ctx, owner).AtAccountOnly()
		if err := namesake.Check(ctx, t.DB.Handle); err != nil {
			return err
		}
		t.namesake = namesake
		return nil
	}
	t.entry, err = t.Directory.CheckPassword(ctx, t.user, t.credentials, admit)
	t.verdict.Right = t.entry != nil
	return err
}

// settle judges the try under the limits' locks, and answers a wrong password with the given error.
func (t *try) settle(ctx context.Context, wrong error) error {
	if t.verdict.Right && t.verdict.Upgrade == "" && t.guess.Unlimited() {
		return nil
	}
	if t.namesake != nil {
		err := t.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
			_, err := t.namesake.Settle(ctx, tx, t.verdict.Right)
			return err
		})
		if err != nil && refusal.From(err) == nil {
			return err
		}
		if err != nil { // Its limit has filled meanwhile.
			t.verdict.Right, t.entry = false, nil
		}
	}
	var failure throttle.Failure
	err := t.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		failure, err = t.guess.Settle(ctx, tx, t.verdict.Right)
		switch {
		case err != nil:
			return err
		case !t.verdict.Right:
			event := audit.Event{UserID: t.targetID, ClientID: t.credentials.ClientID}
			return recordFailure(ctx, tx, event, failure.Locked)
		case t.verdict.Upgrade != "":
			return tx.Users().UpgradeHash(ctx, t.user, t.verdict.Upgrade)
		}
		return nil
	})
	if err == nil && !t.verdict.Right {
		return cmp.Or(failure.Answer, wrong)
	}
	return err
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

func byIdentifier(ctx context.Context, h storage.Handle, identifier string) (*storage.User, error) {
	key := loginKey(identifier)
	if strings.Contains(key, "@") {
		return ByEmail(ctx, h, identifier)
	}
	return h.Users().ByUsername(ctx, key)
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
