package account

import (
	"context"
	"errors"
	"strings"

	"github.com/latchkey/latchkey/internal/password"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/storage"
)

// ErrBadCredentials is the one answer to an unknown user and a wrong password.
var ErrBadCredentials = refusal.New(refusal.BadCredentials, "Invalid credentials")

// Credentials are what someone logs in with.
type Credentials struct {
	// Identifier is an email address or a username.
	Identifier string
	Password   string
}

// Proof shows that the caller knows a user's password. Only this package makes
// one, and a session cannot be opened without it.
type Proof struct {
	user *storage.User
}

// User returns the user as they were when the password was checked.
func (p *Proof) User() *storage.User { return p.user }

// Authenticate is the one path that checks a password at login. Whether the
// user may then have a session is decided where it is opened.
func (s *Service) Authenticate(ctx context.Context, credentials Credentials) (*Proof, error) {
	var problems refusal.Fields
	problems.Require("identifier", "Username or email", credentials.Identifier)
	problems.Add("identifier", textProblem("Username or email", tidy(credentials.Identifier), maxEmail))
	problems.Add("password", password.InputProblem(credentials.Password))
	if err := problems.Err(); err != nil {
		return nil, err
	}
	user, err := s.find(ctx, credentials.Identifier)
	if errors.Is(err, storage.ErrNotFound) {
		user, err = new(storage.User), nil
	}
	if err != nil {
		return nil, err
	}
	verdict, err := s.Hasher.Check(ctx, user.PasswordHash, credentials.Password)
	if err != nil {
		return nil, err
	}
	if !verdict.Right {
		s.Metrics.Logins.WithLabelValues(string(refusal.BadCredentials)).Inc()
		return nil, ErrBadCredentials
	}
	if verdict.Upgrade != "" {
		if err := s.DB.Users().UpgradeHash(ctx, user, verdict.Upgrade); err != nil {
			return nil, err
		}
	}
	return &Proof{user: user}, nil
}

func (s *Service) find(ctx context.Context, identifier string) (*storage.User, error) {
	key := Key(identifier)
	if strings.Contains(key, "@") {
		return s.DB.Users().ByEmail(ctx, Key(TidyEmail(identifier)))
	}
	return s.DB.Users().ByUsername(ctx, key)
}
