package provisioning

import (
	"cmp"
	"context"
	"errors"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/scim"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

var (
	errNoUser       = errNotFound("user")
	errNameTaken    = errTaken("Another user has this userName")
	errAddressTaken = errTaken("Another user has this email address")
)

func decodeUser(row *storage.SCIMUser) (*scim.User, error) {
	user := new(scim.User)
	return user, json.Unmarshal([]byte(row.Resource), user)
}

// encodeUser puts what the provider has sent into a row.
func encodeUser(row *storage.SCIMUser, user scim.User) error {
	user.ID, user.Groups, user.Meta = "", nil, scim.Meta{}
	resource, err := json.Marshal(user, json.Deterministic(true))
	row.Resource, row.Active = string(resource), user.IsActive()
	row.NameKey, row.ExternalKey, row.EmailKeys = nameKey(user.UserName), exactKey(user.ExternalID), emailKeys(&user)
	return err
}

func emailKeys(user *scim.User) (keys []string) {
	for _, email := range user.Emails {
		keys = append(keys, nameKey(email.Value))
	}
	return set.Union(keys, nil)
}

func profileOf(user *scim.User) account.Profile {
	return account.Profile{
		Email: addressOf(user), Name: cmp.Or(user.DisplayName, user.Name.Formatted),
		GivenName: user.Name.GivenName, FamilyName: user.Name.FamilyName,
	}.ClearInvalid()
}

// findUser returns the row of one of the connection's users.
func (p *Provider) findUser(ctx context.Context, id string) (*storage.SCIMUser, error) {
	if !isID(id) {
		return nil, errNoUser
	}
	rows, err := p.DB.SCIMUsers().Page(ctx, storage.SCIMMatch{ConnectionID: p.Connection.ID, ID: id}, 0, 1)
	if len(rows) == 0 {
		return nil, cmp.Or(err, errNoUser)
	}
	return rows[0], nil
}

// newRow returns the row of a user, who has the given account.
func (p *Provider) newRow(owner *storage.User, user *scim.User, created bool) (*storage.SCIMUser, error) {
	now := storage.Now()
	row := &storage.SCIMUser{
		ConnectionID: p.Connection.ID, OrgID: p.Connection.Org, UserID: owner.ID, UUID: owner.UUID,
		CreatedAccount: created, CreatedAt: now, UpdatedAt: now,
	}
	return row, encodeUser(row, *user)
}

// insertUser stores the row of a locked account.
func (p *Provider) insertUser(
	ctx context.Context, tx storage.Handle, owner *storage.User, user *scim.User, created bool,
) (*storage.SCIMUser, error) {
	row, err := p.newRow(owner, user, created)
	if err == nil {
		err = tx.SCIMUsers().Insert(ctx, row)
	}
	return row, forProvider(err)
}

// forProvider explains the failure of a write to a user.
func forProvider(err error) error {
	switch {
	case errors.Is(err, storage.ErrDuplicate):
		return errNameTaken
	case errors.Is(err, storage.ErrForeignKey): // The connection has just been deleted.
		return errBadToken
	case errors.Is(err, account.ErrTaken):
		return errAddressTaken
	case errors.Is(err, storage.ErrNotFound), refusal.Is(err, refusal.NotFound):
		return errNoUser
	}
	return err
}

// adopt links a user to the account that has their email address. That may be a user whom the provider has deleted.
func (p *Provider) adopt(ctx context.Context, owner *storage.User, user *scim.User) (row *storage.SCIMUser, err error) {
	err = p.Accounts.Manage(ctx, actor.Server, owner.ID,
		func(ctx context.Context, tx storage.Handle, locked *storage.User) (err error) {
			row, err = tx.SCIMUsers().Lock(ctx, owner.ID, p.Connection.Org)
			switch {
			case err != nil && !errors.Is(err, storage.ErrNotFound):
				return err
			case locked.Email != owner.Email || !account.SameMailbox(locked.Email, addressOf(user)):
				return errAddressTaken
			case err == nil && !row.IsDeleted() && row.ConnectionID != p.Connection.ID:
				return errTaken("Another SCIM connection has a user with this email address")
			case err == nil && !row.IsDeleted():
				return errTaken("A user with this email address exists already")
			}
			isNew := err != nil
			if !isNew {
				if err := p.requireSamePerson(row, user); err != nil {
					return err
				}
			}
			if err := p.requireAdoptable(ctx, tx, locked); err != nil {
				return err
			}
			if isNew {
				row, err = p.insertUser(ctx, tx, locked, user, false)
			} else {
				err = p.restore(ctx, tx, locked, row, user)
			}
			if err != nil {
				return err
			}
			return userChange{p, tx, locked, row}.apply(ctx, nil, user)
		})
	return row, forProvider(err)
}

// isSuccessor reports whether a user is certainly someone other than the leaver whom the provider has deleted.
func isSuccessor(leaver, user *scim.User) bool {
	return leaver.ExternalID != "" && user.ExternalID != "" && leaver.ExternalID != user.ExternalID
}

// requireSamePerson keeps a successor out of a deleted user's account, whose address ownerOf could not release. The
// leaver may still sign in to that account, and would get the successor's membership and roles.
func (p *Provider) requireSamePerson(deleted *storage.SCIMUser, user *scim.User) error {
	leaver, err := decodeUser(deleted)
	if err == nil && deleted.ConnectionID == p.Connection.ID && isSuccessor(leaver, user) {
		return errTaken("The account with this email address belongs to a deleted user who had another externalId. " +
			"Have an operator delete the account or change its address, and then try again")
	}
	return err
}

// restore replaces the row of a deleted user, which may be another connection's.
func (p *Provider) restore(
	ctx context.Context, tx storage.Handle, owner *storage.User, row *storage.SCIMUser, user *scim.User,
) error {
	if err := tx.SCIMUsers().Delete(ctx, row); err != nil {
		return err
	}
	restored, err := p.insertUser(ctx, tx, owner, user, row.CreatedAccount && row.ConnectionID == p.Connection.ID)
	restored.DisabledAccount, restored.MappedRoles = row.DisabledAccount, row.MappedRoles
	*row = *restored
	return err
}

// ownerOf returns the account that has a user's email address, or nil. If the provider has given a leaver's address to
// someone else, it first takes the address from the leaver's account, so that the successor does not inherit that.
func (p *Provider) ownerOf(ctx context.Context, user *scim.User) (*storage.User, error) {
	owner, err := account.ByEmail(ctx, p.DB.Handle, addressOf(user))
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	} else if err != nil || !owner.Disabled || owner.UUID == user.ID {
		return owner, err
	}
	var released bool
	err = p.Accounts.Manage(ctx, actor.Server, owner.ID,
		func(ctx context.Context, tx storage.Handle, locked *storage.User) (err error) {
			if released, err = p.isReassigned(ctx, tx, locked, user); !released {
				return err
			}
			return p.Accounts.SaveEmail(ctx, tx, locked, locked.UUID+connector.PlaceholderDomain, true)
		})
	if released || err != nil {
		return nil, err
	}
	return owner, nil
}

// isReassigned reports whether an account is a leaver's, whose email address now belongs to another user.
func (p *Provider) isReassigned(
	ctx context.Context, tx storage.Handle, owner *storage.User, user *scim.User,
) (bool, error) {
	row, err := tx.SCIMUsers().Of(ctx, owner.ID, p.Connection.Org)
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	} else if err != nil || row.ConnectionID != p.Connection.ID || !row.CreatedAccount || !row.DisabledAccount ||
		!account.SameMailbox(owner.Email, addressOf(user)) {
		return false, err
	}
	leaver, err := decodeUser(row)
	isOther := row.IsDeleted() && isSuccessor(leaver, user)
	if err != nil || !isOther && (row.IsDeleted() || account.SameMailbox(addressOf(leaver), owner.Email)) {
		return false, err
	}
	return p.speaksFor(ctx, tx, owner)
}

// ChangeUser replaces a user with the result of edit, in one transaction with all that follows for their account.
func (p *Provider) ChangeUser(
	ctx context.Context, id string, show scim.Selection, edit func(*scim.User) (*scim.User, error),
) (*scim.User, error) {
	var after *scim.User
	change := func(ctx context.Context, c userChange, before *scim.User) (err error) {
		if after, err = edit(before); err != nil {
			return err
		}
		if after.Active == nil && !before.IsActive() { // Only an explicit value lets a leaver back in.
			inactive := *after
			inactive.Active, after = before.Active, &inactive
		}
		return c.apply(ctx, before, after)
	}
	row, err := p.changeUser(ctx, id, change)
	if errors.Is(err, errAddressTaken) {
		after.ID = id
		if owner, ownerErr := p.ownerOf(ctx, after); owner == nil && ownerErr == nil {
			row, err = p.changeUser(ctx, id, change)
		}
	}
	if err != nil {
		return nil, err
	}
	return p.shownUser(ctx, row, show.Includes("groups"))
}

// DeleteUser deactivates a user, and hides them from the provider. The row stays, so that the provider can create the
// user again, and the account stays, so that a sign-in cannot.
func (p *Provider) DeleteUser(ctx context.Context, id string) error {
	_, err := p.changeUser(ctx, id, func(ctx context.Context, c userChange, before *scim.User) error {
		left := scim.User{ExternalID: before.ExternalID, Active: new(false)}
		if err := encodeUser(c.row, left); err != nil {
			return err
		}
		if err := c.deactivate(ctx); err != nil {
			return err
		}
		c.row.NameKey = ""
		return cmp.Or(c.tx.SCIMUsers().Update(ctx, c.row), c.tx.SCIMUsers().ReplaceEmails(ctx, c.row),
			c.tx.SCIMGroups().RemoveUser(ctx, p.Connection.ID, c.row.UserID))
	})
	return err
}

// changeUser locks a user's account and row, and runs work.
func (p *Provider) changeUser(
	ctx context.Context, id string, work func(context.Context, userChange, *scim.User) error,
) (*storage.SCIMUser, error) {
	row, err := p.findUser(ctx, id)
	if err != nil {
		return nil, err
	}
	err = p.Accounts.Manage(ctx, actor.Server, row.UserID,
		func(ctx context.Context, tx storage.Handle, locked *storage.User) (err error) {
			if row, err = tx.SCIMUsers().Lock(ctx, locked.ID, p.Connection.Org); err != nil {
				return err
			} else if row.IsDeleted() || row.ConnectionID != p.Connection.ID {
				return errNoUser
			}
			before, err := decodeUser(row)
			if err != nil {
				return err
			}
			before.ID, p.Name = row.UUID, before.UserName
			return work(ctx, userChange{p, tx, locked, row}, before)
		})
	return row, forProvider(err)
}
