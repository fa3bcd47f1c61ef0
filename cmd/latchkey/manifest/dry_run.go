package manifest

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// CopyForDryRun returns a database in memory with everything that applying the manifest would read. A dry run on that
// copy runs the same code as a real one, but takes none of the real database's locks. The caller must close the copy.
func (m *Manifest) CopyForDryRun(ctx context.Context, db *storage.DB) (copied *storage.DB, err error) {
	err = db.InSnapshot(ctx, func(ctx context.Context, snapshot *storage.DB) error {
		users, err := m.exemptUsers(ctx, snapshot.Handle)
		if err != nil {
			return err
		}
		if copied, err = snapshot.CopyConfiguration(ctx); err != nil {
			return err
		}
		for _, user := range users {
			if err := copied.Users().Insert(ctx, user); err != nil {
				_ = copied.Close()
				return err
			}
		}
		return nil
	})
	return copied, err
}

// exemptUsers returns the existing users whom the file's upstreams exempt from single sign-on, by ID.
func (m *Manifest) exemptUsers(ctx context.Context, h storage.Handle) (map[int64]*storage.User, error) {
	users := map[int64]*storage.User{}
	for _, e := range m.entries[upstreamSection] {
		for _, reference := range e.values["enforce_except"] {
			if user, err := account.Find(ctx, h, reference); err == nil {
				users[user.ID] = user
			} else if !refusal.Is(err, refusal.NotFound) {
				return nil, err
			}
		}
	}
	return users, nil
}
