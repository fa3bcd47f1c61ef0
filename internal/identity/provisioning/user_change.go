package provisioning

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/scim"
	"github.com/latchkey/latchkey/storage"
)

// userChange makes an account follow its SCIM user. The account and the row are locked.
type userChange struct {
	*Provider
	tx      storage.Handle
	account *storage.User
	row     *storage.SCIMUser
}

// apply stores a user. before is nil if the account has just been adopted, and the row then has the user already.
func (c userChange) apply(ctx context.Context, before, after *scim.User) error {
	stored := c.row.Resource
	if err := encodeUser(c.row, *after); err != nil {
		return err
	}
	isNew := before == nil
	if isNew {
		before = &scim.User{Active: new(false)}
	} else if !slices.Equal(emailKeys(before), c.row.EmailKeys) {
		if err := c.tx.SCIMUsers().ReplaceEmails(ctx, c.row); err != nil {
			return err
		}
	}
	if c.row.Resource != stored {
		c.row.UpdatedAt = storage.Now()
	}
	var err error
	switch {
	// This is repeated at every request, in case someone has let the user back in. It changes nothing else, because
	// nothing may keep a deactivation from working. Entra, for one, renames a user as it deactivates them.
	case !after.IsActive():
		err = c.deactivate(ctx)
	case !before.IsActive():
		// The address comes first, because only a disabled account can get back one that has been released.
		if err = c.saveProfile(ctx, account.Profile{}, profileOf(after)); err == nil {
			err = c.activate(ctx)
		}
	case c.row.Resource == stored:
		return nil
	default:
		err = c.saveProfile(ctx, profileOf(before), profileOf(after))
	}
	if err != nil {
		return err
	}
	return c.tx.SCIMUsers().Update(ctx, c.row)
}

// deactivate ends the membership, and disables the account if the connection manages it.
func (c userChange) deactivate(ctx context.Context) error {
	manages, err := c.manages(ctx, c.tx, c.account, c.row)
	if err == nil && manages && !c.account.Disabled {
		c.row.DisabledAccount = true
		err = c.Accounts.ToggleDisabled(ctx, c.tx, c.account)
	}
	if err != nil {
		return err
	} else if c.row.OrgID == "" {
		return saveRoles(ctx, c.tx, c.account, c.row, false)
	}
	c.row.MappedRoles = nil
	return org.Deprovision(ctx, c.tx, c.row.OrgID, c.account.ID)
}

// activate undoes deactivate. An account that someone else has disabled stays so.
func (c userChange) activate(ctx context.Context) error {
	if c.row.OrgID != "" {
		if err := c.requireSpeaksFor(ctx, c.tx, c.account); err != nil {
			return err
		}
		if err := org.Provision(ctx, c.tx, c.row.OrgID, c.account.ID); err != nil {
			return err
		}
	}
	if c.row.DisabledAccount && c.account.Disabled {
		if err := c.enable(ctx); err != nil {
			return err
		}
	}
	c.row.DisabledAccount = false
	return saveRoles(ctx, c.tx, c.account, c.row, false)
}

// enable leaves the account to the server's connection, if that has deactivated the user too.
func (c userChange) enable(ctx context.Context) error {
	switch ofServer, err := c.tx.SCIMUsers().Lock(ctx, c.account.ID, ""); {
	case err != nil && !errors.Is(err, storage.ErrNotFound):
		return err
	case err == nil && c.row.OrgID != "" && !ofServer.Active:
		ofServer.DisabledAccount = true
		return c.tx.SCIMUsers().Update(ctx, ofServer)
	}
	return c.Accounts.ToggleDisabled(ctx, c.tx, c.account)
}

// saveProfile applies what the provider has changed. before is empty for a user who has just become active.
func (c userChange) saveProfile(ctx context.Context, before, after account.Profile) error {
	if after.Email != before.Email && !account.SameMailbox(after.Email, c.account.Email) {
		if err := c.saveEmail(ctx, before.Email, after.Email); err != nil {
			return err
		}
	}
	if before.Email = after.Email; before == after || after.Name+after.GivenName+after.FamilyName == "" {
		return nil
	}
	if manages, err := c.manages(ctx, c.tx, c.account, c.row); !manages {
		return err
	}
	return c.Accounts.SaveProvisionedNames(ctx, c.tx, c.account, after)
}

// saveEmail never changes the address of an adopted account. Whoever holds the token could otherwise adopt anyone's
// account, move it to a mailbox of their own, and reset its password.
func (c userChange) saveEmail(ctx context.Context, before, email string) error {
	switch {
	case !c.row.CreatedAccount && before == "": // A reactivation does not ask for a change.
		return nil
	case !c.row.CreatedAccount:
		return scim.Errorf(http.StatusBadRequest, scim.Mutability, "This connection did not create the account, "+
			"and so cannot change its email address. Have the user or an operator change it, and then try again")
	}
	if err := c.checkAddress(email); err != nil {
		return err
	}
	if err := c.requireSpeaksFor(ctx, c.tx, c.account); err != nil {
		return err
	}
	return c.Accounts.SaveProvisionedEmail(ctx, c.tx, c.account, email, c.row.OrgID != "")
}
