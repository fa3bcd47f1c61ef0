package account

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/storage"
)

// requireOwnNames refuses an email or username that another user has. The
// constraint would too, but two users who swap names would deadlock on it.
func requireOwnNames(ctx context.Context, tx storage.Handle, user *storage.User) error {
	owner, err := ByEmail(ctx, tx, user.Email)
	if err := takenFrom(user, owner, err); err != nil || user.UsernameKey == "" {
		return err
	}
	owner, err = tx.Users().ByUsername(ctx, user.UsernameKey)
	return takenFrom(user, owner, err)
}

// requireNoOthersUUID refuses another user's UUID as a username: apps know those who have none by it.
func requireNoOthersUUID(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if uuid.Validate(user.UsernameKey) != nil {
		return nil //nolint:nilerr // It is no UUID.
	}
	canonical := uuid.MustParse(user.UsernameKey).String()
	if canonical == user.UUID {
		return nil
	}
	used, err := tx.Users().HasOrHadUUID(ctx, canonical)
	if used {
		return ErrTaken
	}
	return err
}

// takenFrom judges the result of looking up one of a user's names.
func takenFrom(user, owner *storage.User, err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	if err == nil && owner.ID != user.ID {
		return ErrTaken
	}
	return err
}
