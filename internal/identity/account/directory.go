package account

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/storage"
)

// Directory checks the passwords that are not kept here.
type Directory interface {
	// CheckPassword looks for the identifier, and then for the user's own entry. It asks admit about
	// the entry's owner before it sends the password. It returns nil for a wrong one, and for no entry.
	CheckPassword(
		ctx context.Context, user *storage.User, credentials Credentials, admit func(throttle.Target) error,
	) (DirectoryEntry, error)
	// Holds reports whether a user has an entry.
	Holds(ctx context.Context, user *storage.User) (bool, error)
}

// DirectoryEntry is someone whose password a directory has just accepted.
type DirectoryEntry interface {
	// SignIn finds or makes their account.
	SignIn(ctx context.Context) (*Proof, error)
	// Link adds the entry to the account of a user who has just confirmed who they are.
	Link(ctx context.Context, confirmed *Proof) error
}

// LinkDirectory adds an entry of the named directory to a confirmed user's account.
func (s *Service) LinkDirectory(ctx context.Context, confirmed *Proof, credentials Credentials) error {
	if err := credentials.problems(); err != nil {
		return err
	}
	entry, err := s.checkPassword(ctx, new(storage.User), credentials)
	if err != nil {
		return err
	}
	return entry.Link(ctx, confirmed) // without an account, only a directory can have said yes
}
