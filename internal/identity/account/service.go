// Package account creates, finds and changes users, and checks their passwords.
package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

var errNoUser = refusal.Of(refusal.NotFound, i18n.T("error.user_not_found"))

// Manager finds users and applies operators' changes. It does not need the server's secret, so commands use it too.
type Manager struct {
	DB      *storage.DB
	Hasher  *password.Hasher
	Metrics *metrics.Metrics
	// Roles is the process's cache of the roles. Its zero value is ready to use.
	Roles role.Resolver

	// DefaultRole is the initial role of every user except the first.
	DefaultRole string
	// ScreenAllPasswords refuses guessable passwords everywhere, not only on the pages.
	ScreenAllPasswords bool
	// SaveOrgRoles is org.SaveMappedRoles. That package imports this one.
	SaveOrgRoles func(ctx context.Context, tx storage.Handle, orgID string, userID int64, wanted []string) error
}

// Registrar extends Manager with self-registration, and with accounts created through upstreams and invitations.
type Registrar struct {
	*Manager
	Throttle *throttle.Limiter
	// RegistrationClosed lets only the first user register.
	RegistrationClosed bool
	// SignupDomains, if not empty, are the only email domains at which people may register themselves.
	SignupDomains []string
	// Languages are those from which a new account's locale is chosen.
	Languages *i18n.Catalog
	Terms     Terms
	// SendVerification queues the verification mail, in the transaction that creates an unverified account.
	SendVerification func(context.Context, storage.Handle, *storage.User) error
	// CheckSignup, if set, may refuse someone who is about to create their own account.
	CheckSignup func(context.Context, *storage.User) error
}

// Service extends Registrar with password checks.
type Service struct {
	*Registrar
	// Vault opens the secrets that imported hashes need.
	Vault *keys.Vault
	// Directory is asked when there is no local password, or when the local password does not match.
	Directory Directory
	// SelfDelete lets users delete their own accounts.
	SelfDelete bool
	// RequireOtherOwners is the function of package org, which imports this one.
	RequireOtherOwners func(ctx context.Context, tx storage.Handle, userID int64) error
}

func (s *Manager) ChangeCredentials(
	ctx context.Context, tx storage.Handle, user *storage.User, change credential.Change,
) error {
	return credential.Apply(ctx, tx, s.Metrics, user, change)
}

// SetupComplete reports whether a user exists.
func (s *Manager) SetupComplete(ctx context.Context) (bool, error) {
	return s.DB.Users().Any(ctx)
}

// AwaitsFirstUser reports whether the next account will be the first, and so an admin.
func (s *Manager) AwaitsFirstUser(ctx context.Context) (bool, error) {
	claimed, err := s.DB.Counters().Get(ctx, storage.FirstUser)
	return err == nil && claimed == 0, err
}

func (s *Registrar) AcceptsRegistrations(ctx context.Context) (bool, error) {
	if !s.RegistrationClosed {
		return true, nil
	}
	return s.AwaitsFirstUser(ctx)
}

func (s *Manager) Find(ctx context.Context, reference string) (*storage.User, error) {
	return Find(ctx, s.DB.Handle, reference)
}

// FindID returns the ID of the user that Find would return. It does not look up a numeric reference, so the caller must
// handle a user who does not exist.
func (s *Manager) FindID(ctx context.Context, reference string) (int64, error) {
	if id, notNumber := strconv.ParseInt(reference, 10, 64); notNumber == nil {
		return id, nil
	}
	user, err := s.Find(ctx, reference)
	if err != nil {
		return 0, err
	}
	return user.ID, nil
}

const maxAttributeFilters = 10

// Find returns the user with the given ID, UUID, email address or username, tried in that order.
func Find(ctx context.Context, h storage.Handle, reference string) (user *storage.User, err error) {
	if id, notNumber := strconv.ParseInt(reference, 10, 64); notNumber == nil {
		user, err = h.Users().ByID(ctx, id)
	} else if parsed, notUUID := uuid.Parse(reference); notUUID == nil && len(reference) == len(parsed.String()) {
		user, err = h.Users().ByUUID(ctx, parsed.String())
	} else if textProblem(i18n.Text{}, reference, maxEmail).IsZero() {
		user, err = byIdentifier(ctx, h, reference)
	}
	if errors.Is(err, storage.ErrNotFound) || user == nil && err == nil {
		return nil, errNoUser
	}
	return user, err
}

func (s *Manager) Count(ctx context.Context, limit int) (int64, error) {
	return s.DB.Users().CountUpTo(ctx, limit)
}

// List returns a page of users, and the ID after which the next page starts, or 0. A search matches any part of an
// email address, username, name or external ID.
func (s *Manager) List(ctx context.Context, filter storage.UserFilter) (users []*storage.User, next int64, err error) {
	var problems refusal.Fields
	problems.Between("limit", "Limit", int64(filter.Limit), 1, storage.MaxPage)
	problems.AddText("search", textProblem(i18n.Verbatim("Search"), filter.Search, maxEmail))
	if filter.Role != "" {
		problems.Add("role", role.NameProblem(filter.Role))
	}
	problems.Add("external_id", valueProblem("The external id", filter.ExternalID))
	for key, value := range filter.Attributes {
		problems.Add("attr", cmp.Or(AttributeKeyProblem(key), attributeValueProblem("An attribute", value)))
		if value == "" || len(filter.Attributes) > maxAttributeFilters {
			problems.Add("attr", fmt.Sprintf("Filter by up to %d attributes, each as KEY=VALUE", maxAttributeFilters))
		}
	}
	if err := problems.Err(); err != nil {
		return nil, 0, err
	}
	filter.Search = Key(filter.Search)
	return s.DB.SearchUsers(ctx, filter)
}
