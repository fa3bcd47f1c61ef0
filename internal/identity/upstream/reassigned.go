package upstream

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/storage"
)

// noAddressDomain ends the address of an account whose upstream has given its real one to someone else.
// No mail can reach it (RFC 2606).
const noAddressDomain = "@reassigned.invalid"

func hasNoAddress(user *storage.User) bool { return strings.HasSuffix(user.Email, noAddressDomain) }

// predecessor returns the identity through which an account got the person's address from the same upstream, or nil.
func (n newcomer) predecessor(
	ctx context.Context, h storage.Handle, owner *storage.User,
) (*storage.LinkedIdentity, error) {
	other, err := identityOf(ctx, h, owner.ID, n.isAtSameProvider)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	if err != nil || !account.Manages(n.up.Settings, owner) &&
		(!owner.EmailVerified || !account.SameMailbox(other.Label, n.person.Email)) {
		return nil, err
	}
	return other, nil
}

// movedOn reports whether an organisation's upstream has passed an account's address on to the person. If so, it
// also returns the account's holder as the upstream knows them now, or an empty person if it cannot say.
//
// Someone who has the old name as well as the old address is probably the same person, whose entry was deleted and
// made again. Only an operator can tell, so they are not given a second account.
func (n newcomer) movedOn(ctx context.Context, h storage.Handle, owner *storage.User) (connector.Person, bool, error) {
	other, err := n.predecessor(ctx, h, owner)
	if other == nil || !n.up.Governs() || !n.person.EmailVerified {
		return connector.Person{}, false, err
	}
	if conn, ok := n.up.connector.(connector.LookupConnector); ok {
		holder, err := conn.Lookup(ctx, other.Subject)
		if !errors.Is(err, connector.ErrRefused) {
			return holder, err == nil && account.EmailKey(holder.Email) != account.EmailKey(owner.Email), err
		}
	}
	if owner.UsernameKey != "" && n.person.Username != "" && n.up.IsDirectory() { // Only there does it follow.
		return connector.Person{}, owner.UsernameKey != account.Key(n.person.Username), nil
	}
	return connector.Person{}, account.Key(owner.Name) != account.Key(n.person.Name), nil
}

// releaseAddress takes the person's address from an account, if the upstream has passed it on to them.
func (a *arrival) releaseAddress(ctx context.Context, owner *storage.User) (released bool, err error) {
	holder, moved, err := a.newcomer().movedOn(ctx, a.DB.Handle, owner)
	if !moved {
		return false, a.explain(ctx, a.up, err)
	}
	err = a.onUser(ctx, owner.ID, func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		if user.Email != owner.Email {
			return nil
		}
		_, taken := account.ByEmail(ctx, tx, holder.Email)
		if !errors.Is(taken, storage.ErrNotFound) || account.EmailProblem(holder.Email) != "" {
			holder = connector.Person{Email: user.UUID + noAddressDomain} // until their next sign-in
		}
		return a.moveAddress(ctx, tx, user, holder)
	})
	return err == nil, err
}

// moveAddress gives a locked user the address that the upstream has for them.
func (a *arrival) moveAddress(ctx context.Context, tx storage.Handle, user *storage.User, to connector.Person) error {
	enforcement, err := account.LoadEnforcement(ctx, tx)
	if err != nil {
		return err
	}
	before := enforcement.ForUser(user)
	if err := a.Accounts.SaveProfile(ctx, tx, user, account.Edits{}, to.Email); err != nil {
		return err
	}
	after := enforcement.ForUser(user)
	if slices.ContainsFunc(before, func(up *connector.Settings) bool { return !after.Includes(up.ID) }) {
		// Only an upstream that enforces single sign-on for the user may move the user out of enforcement.
		if err := before.Require(a.up.ID); err != nil {
			return err
		}
	}
	if before.Includes(a.up.ID) && !after.Includes(a.up.ID) {
		if err := a.removeBlockedCredentials(ctx, tx, user, before); err != nil {
			return err
		}
	}
	switch {
	case !to.EmailVerified:
		return account.SaveProof(ctx, tx, user, storage.ProvedByUpstream, false)
	case a.up.Proves(to):
		return account.SaveVerified(ctx, tx, user, storage.ProvedByUpstream)
	}
	return account.SaveVerified(ctx, tx, user, storage.ProvedByNobody)
}

// removeBlockedCredentials is for a locked user whose email address has left an enforced domain. It removes the
// password, passkeys and identities that the enforcement blocked, because a leaver could otherwise use them again.
func (a *arrival) removeBlockedCredentials(
	ctx context.Context, tx storage.Handle, user *storage.User, enforced account.Enforcement,
) error {
	passkeys, err := tx.Passkeys().OfUser(ctx, user.ID)
	if err != nil {
		return err
	}
	var changes []credential.Change
	if user.PasswordHash != "" {
		changes = append(changes, credential.RemovePassword())
	}
	for _, passkey := range passkeys {
		changes = append(changes, credential.RemovePasskey(passkey.ID, ""))
	}
	for _, change := range changes {
		if err := a.Accounts.ChangeCredentials(ctx, tx, user, change); err != nil {
			return err
		}
	}
	identities, err := tx.Identities().OfUser(ctx, user.ID)
	if err != nil {
		return err
	}
	for _, linked := range identities {
		switch {
		case enforced.Includes(linked.UpstreamID):
		case linked.Provider == a.up.Authority():
			// Another upstream at the same provider linked this identity. The enforcing one must manage the account.
			linked.UpstreamID = a.up.ID
			err = tx.Identities().Update(ctx, linked)
		default:
			err = a.Accounts.Unlink(ctx, tx, user, linked, "")
		}
		if err != nil {
			return err
		}
	}
	return tx.Identities().UpdateHasUpstream(ctx, user)
}
