package upstream

import (
	"cmp"
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/storage"
)

// linkedAccount is a row-locked user and one of their identities.
type linkedAccount struct {
	accounts *account.Manager
	tx       storage.Handle
	user     *storage.User
	linked   *storage.LinkedIdentity
}

// findIdentity returns the user's first identity that matches, or storage.ErrNotFound.
func findIdentity(
	ctx context.Context, h storage.Handle, userID int64, is func(*storage.LinkedIdentity) bool,
) (*storage.LinkedIdentity, error) {
	identities, err := h.Identities().OfUser(ctx, userID)
	if at := slices.IndexFunc(identities, is); at >= 0 {
		return identities[at], err
	}
	return nil, cmp.Or(err, storage.ErrNotFound)
}

func isIdentity(identity storage.Identity) func(*storage.LinkedIdentity) bool {
	return func(linked *storage.LinkedIdentity) bool { return linked.Identity == identity }
}

// withLinkedAccount locks an identity's user, reads the identity again, and runs work in the same transaction. snapshot
// is the identity as it was read without the lock. The error is storage.ErrNotFound if the user or identity is gone.
func withLinkedAccount(
	ctx context.Context, db *storage.DB, accounts *account.Manager, snapshot *storage.LinkedIdentity,
	work func(context.Context, linkedAccount) error,
) error {
	return db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := tx.Users().Lock(ctx, snapshot.UserID)
		if err != nil {
			return err
		}
		linked, err := findIdentity(ctx, tx, user.ID, isIdentity(snapshot.Identity))
		if err != nil {
			return err
		}
		return work(ctx, linkedAccount{accounts, tx, user, linked})
	})
}

func (acct linkedAccount) changeCredentials(ctx context.Context, change credential.Change) error {
	return acct.accounts.ChangeCredentials(ctx, acct.tx, acct.user, change)
}

// endSessions ends upstream sessions, and the local sessions that came from them.
func (acct linkedAccount) endSessions(ctx context.Context, sessions ...*storage.UpstreamSession) error {
	return acct.changeCredentials(ctx, credential.EndUpstreamSessions(sessions, ""))
}

// revokeRoles removes the roles that the identity gave, and saves the identity.
func (acct linkedAccount) revokeRoles(ctx context.Context) error {
	return acct.accounts.RemoveMappedRoles(ctx, acct.tx, acct.user, acct.linked)
}

// revokeAccess ends all sessions and removes all roles that came through the identity.
func (acct linkedAccount) revokeAccess(ctx context.Context) error {
	sessions, err := acct.tx.UpstreamSessions().OfIdentity(ctx, acct.linked.Identity)
	if err != nil {
		return err
	}
	if err := acct.endSessions(ctx, sessions...); err != nil {
		return err
	}
	return acct.revokeRoles(ctx)
}

// detachIdentity revokes the access of an identity whose upstream was deleted, now points to another provider, or no
// longer speaks for the user. The identity itself stays.
func detachIdentity(ctx context.Context, acct linkedAccount) error {
	if err := acct.revokeAccess(ctx); err != nil {
		return err
	}
	if err := acct.changeCredentials(ctx, credential.Detach(acct.linked)); err != nil {
		return err
	}
	acct.linked.UpstreamID = ""
	if err := acct.tx.Identities().Update(ctx, acct.linked); err != nil {
		return err
	}
	return acct.tx.Identities().UpdateHasUpstream(ctx, acct.user)
}
