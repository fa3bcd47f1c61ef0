// Package account creates, finds and changes users, and checks their passwords.
package account

import (
	"context"
	"errors"
	"strconv"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

var errNoUser = refusal.New(refusal.NotFound, "User not found")

// Service holds the rules for accounts.
type Service struct {
	DB      *storage.DB
	Hasher  *password.Hasher
	Metrics *metrics.Metrics
	// Throttle is needed to register and to check passwords, and Vault to check imported ones.
	Throttle *throttle.Limiter
	Vault    *keys.Vault
	// Directory, if set, is asked about the passwords that are not right here.
	Directory Directory

	// DefaultRole is for every user but the first.
	DefaultRole string
	// RegistrationClosed lets only the first user register.
	RegistrationClosed bool
	// ScreenAllPasswords refuses guessable passwords everywhere, not only on the pages.
	ScreenAllPasswords bool
	// Welcome, if set, runs in the transaction of a registration.
	Welcome func(context.Context, storage.Handle, *storage.User) error
}

// SetupComplete reports whether a user exists.
func (s *Service) SetupComplete(ctx context.Context) (bool, error) {
	return s.DB.Users().Any(ctx)
}

// AwaitsFirstUser reports whether the next account will be the first, and so an admin.
func (s *Service) AwaitsFirstUser(ctx context.Context) (bool, error) {
	claimed, err := s.DB.Counters().Get(ctx, storage.FirstUser)
	return err == nil && claimed == 0, err
}

// AcceptsRegistrations reports whether a visitor could register now.
func (s *Service) AcceptsRegistrations(ctx context.Context) (bool, error) {
	if !s.RegistrationClosed {
		return true, nil
	}
	return s.AwaitsFirstUser(ctx)
}

// Find returns the user whom an id, a UUID, an email or else a username names.
func (s *Service) Find(ctx context.Context, reference string) (user *storage.User, err error) {
	if id, notNumber := strconv.ParseInt(reference, 10, 64); notNumber == nil {
		user, err = s.DB.Users().ByID(ctx, id)
	} else if parsed, notUUID := uuid.Parse(reference); notUUID == nil && len(reference) == len(parsed.String()) {
		user, err = s.DB.Users().ByUUID(ctx, parsed.String())
	} else if textProblem("", reference, maxEmail) == "" {
		user, err = s.byIdentifier(ctx, reference)
	}
	if errors.Is(err, storage.ErrNotFound) || user == nil && err == nil {
		return nil, errNoUser
	}
	return user, err
}

// Count counts the users, and stops at the limit.
func (s *Service) Count(ctx context.Context, limit int) (int64, error) {
	return s.DB.Users().CountUpTo(ctx, limit)
}

// List returns a page of users, and the id after which the next page starts,
// or 0. A search matches any part of an email, a username, a name or an external id.
func (s *Service) List(ctx context.Context, filter storage.UserFilter) (users []*storage.User, next int64, err error) {
	var problems refusal.Fields
	problems.Between("limit", "Limit", int64(filter.Limit), 1, storage.MaxPage)
	problems.Add("search", textProblem("Search", filter.Search, maxEmail))
	if filter.Role != "" {
		problems.Add("role", role.NameProblem(filter.Role))
	}
	if err := problems.Err(); err != nil {
		return nil, 0, err
	}
	filter.Search = Key(filter.Search)
	return s.DB.SearchUsers(ctx, filter)
}
