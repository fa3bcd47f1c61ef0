package account

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/refusal"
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

// ErrGoverned refuses what would let a user in after their organisation has closed their account.
var ErrGoverned = refusal.New(refusal.Forbidden,
	"This account belongs to an organisation's directory or provider, so that can be changed only there")

// Governed reports whether an upstream alone decides if a user gets in: they have an identity at a
// directory or at a provider with domains, and no password here.
func Governed(ctx context.Context, h storage.Handle, user *storage.User) (bool, error) {
	governed, err := h.Identities().Governed(ctx, user.ID) // asked of everyone, so that a decoy costs the same
	return governed && user.PasswordHash == "", err
}

// RequireUngoverned returns ErrGoverned for such a user.
func RequireUngoverned(ctx context.Context, h storage.Handle, user *storage.User) error {
	governed, err := Governed(ctx, h, user)
	if governed {
		return ErrGoverned
	}
	return err
}

// Governed is the function of that name, outside a transaction.
func (s *Service) Governed(ctx context.Context, user *storage.User) (bool, error) {
	return Governed(ctx, s.DB.Handle, user)
}
