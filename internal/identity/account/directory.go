package account

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/storage"
)

// Directory checks passwords against external directories (LDAP).
type Directory interface {
	// CheckPassword looks up the identifier, and then the user's linked entry. Before it sends the password, it calls
	// checkLimit with the entry's owner. It returns nil if there is no entry or the password is wrong.
	CheckPassword(
		ctx context.Context, user *storage.User, credentials Credentials, checkLimit func(throttle.Target) error,
	) (DirectoryEntry, error)
	HasEntry(ctx context.Context, user *storage.User) (bool, error)
}

// DirectoryEntry is an entry whose password a directory has just accepted.
type DirectoryEntry interface {
	// SignIn finds or creates the entry's account.
	SignIn(ctx context.Context) (*Authentication, error)
	// Link links the entry to the account of a user who has just reauthenticated.
	Link(ctx context.Context, auth *Authentication) error
}

// LinkDirectory checks credentials against a directory, and links the entry to a reauthenticated user's account.
func (s *Service) LinkDirectory(ctx context.Context, auth *Authentication, credentials Credentials) error {
	if err := credentials.validate(); err != nil {
		return err
	}
	entry, err := s.checkPassword(ctx, new(storage.User), credentials)
	if err != nil {
		return err
	}
	return entry.Link(ctx, auth) // The entry is not nil, because an empty user has no local password.
}
