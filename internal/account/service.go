// Package account creates users and checks their passwords.
package account

import (
	"context"

	"github.com/latchkey/latchkey/internal/metrics"
	"github.com/latchkey/latchkey/internal/password"
	"github.com/latchkey/latchkey/storage"
)

// Service holds the rules for accounts.
type Service struct {
	DB      *storage.DB
	Hasher  *password.Hasher
	Metrics *metrics.Metrics

	// DefaultRole is for every user but the first.
	DefaultRole string
	// RegistrationClosed lets only the first user register.
	RegistrationClosed bool
}

// SetupComplete reports whether a user exists.
func (s *Service) SetupComplete(ctx context.Context) (bool, error) {
	return s.DB.Users().Any(ctx)
}

// List returns a page of users.
func (s *Service) List(ctx context.Context, filter storage.UserFilter) ([]*storage.User, error) {
	return s.DB.Users().List(ctx, filter)
}
