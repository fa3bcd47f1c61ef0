// Package account creates users and checks their passwords.
package account

import (
	"context"
	"fmt"

	"github.com/latchkey/latchkey/internal/metrics"
	"github.com/latchkey/latchkey/internal/password"
	"github.com/latchkey/latchkey/internal/refusal"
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

// List returns a page of users, and the id after which the next page starts, or 0.
func (s *Service) List(ctx context.Context, filter storage.UserFilter) (users []*storage.User, next int64, err error) {
	size := filter.Limit
	if size < 1 || size > storage.MaxPage {
		return nil, 0, refusal.InvalidField("limit", fmt.Sprintf("Limit must be from 1 to %d", storage.MaxPage))
	}
	filter.Limit++
	users, err = s.DB.Users().List(ctx, filter)
	users, next = storage.CutPage(users, size, func(user *storage.User) int64 { return user.ID })
	return users, next, err
}
