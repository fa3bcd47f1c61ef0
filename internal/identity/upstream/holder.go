package upstream

import (
	"cmp"
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/storage"
)

// holder is a locked user and one of their identities.
type holder struct {
	accounts *account.Manager
	tx       storage.Handle
	user     *storage.User
	linked   *storage.LinkedIdentity
}

// identityOf returns one of a user's identities, or storage.ErrNotFound.
func identityOf(
	ctx context.Context, h storage.Handle, userID int64, is func(*storage.LinkedIdentity) bool,
) (*storage.LinkedIdentity, error) {
	identities, err := h.Identities().OfUser(ctx, userID)
	if at := slices.IndexFunc(identities, is); at >= 0 {
		return identities[at], err
	}
	return nil, cmp.Or(err, storage.ErrNotFound)
}

func exactly(identity storage.Identity) func(*storage.LinkedIdentity) bool {
	return func(linked *storage.LinkedIdentity) bool { return linked.Identity == identity }
}

// onIdentity runs work on an identity as it is once its user is locked, or returns storage.ErrNotFound.
func onIdentity(
	ctx context.Context, db *storage.DB, accounts *account.Manager, read *storage.LinkedIdentity,
	work func(context.Context, holder) error,
) error {
	return db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := account.LockWithRoles(ctx, tx, read.UserID)
		if err != nil {
			return err
		}
		linked, err := identityOf(ctx, tx, user.ID, exactly(read.Identity))
		if err != nil {
			return err
		}
		return work(ctx, holder{accounts, tx, user, linked})
	})
}

func (h holder) change(ctx context.Context, change credential.Change) error {
	return h.accounts.ChangeCredentials(ctx, h.tx, h.user, change)
}

// end ends sign-ins at the upstream, and the sessions that came from them.
func (h holder) end(ctx context.Context, signIns ...*storage.UpstreamSession) error {
	return h.change(ctx, credential.EndUpstreamSessions(signIns, ""))
}

// takeRoles takes back the roles that the identity gave, and saves the identity.
func (h holder) takeRoles(ctx context.Context) error {
	return account.SaveMappedRoles(ctx, h.tx, h.user, h.linked, nil)
}

// strip takes back all that came through the identity.
func (h holder) strip(ctx context.Context) error {
	signIns, err := h.tx.UpstreamSessions().OfIdentity(ctx, h.linked.Identity)
	if err != nil {
		return err
	}
	if err := h.end(ctx, signIns...); err != nil {
		return err
	}
	return h.takeRoles(ctx)
}

// release is for an identity whose upstream has gone.
func release(ctx context.Context, db *storage.DB, accounts *account.Manager, read *storage.LinkedIdentity) error {
	return onIdentity(ctx, db, accounts, read, func(ctx context.Context, h holder) error {
		h.linked.UpstreamID = ""
		if err := h.strip(ctx); err != nil {
			return err
		}
		return h.tx.Identities().UpdateHasUpstream(ctx, h.user)
	})
}
