package provisioning

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org/join"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/scim"
	"github.com/latchkey/latchkey/storage"
)

// This file creates accounts. A first sync creates thousands, so concurrent requests share a transaction.

// newUser is a validated user who has no account yet.
type newUser struct {
	account storage.User
	row     *storage.SCIMUser
	by      caller.Caller
}

// CreateUser creates an account, or adopts the one that has the user's email address.
func (p *Provider) CreateUser(ctx context.Context, user *scim.User) (*scim.User, error) {
	p.Name = user.UserName
	if err := cmp.Or(p.checkAddress(addressOf(user)),
		p.requireRoom(ctx, "users", maxOrgUsers, p.DB.SCIMUsers().Count)); err != nil {
		return nil, err
	}
	row, err := p.createOrAdopt(ctx, user)
	if err != nil {
		return nil, err
	}
	return p.shownUser(ctx, row, false) // A new user is in no group.
}

func (p *Provider) createOrAdopt(ctx context.Context, user *scim.User) (*storage.SCIMUser, error) {
	valid, err := p.Accounts.ValidateProvisioned(ctx, profileOf(user))
	if err != nil {
		return nil, err
	}
	row, err := p.newRow(valid, user, true)
	if err != nil {
		return nil, err
	}
	request := newUser{account: *valid, row: row, by: caller.From(ctx)}
	if row.Active {
		done, err := p.creations.Try(ctx, p.DB, request, p.insertBatch)
		if done || errors.Is(err, storage.ErrUnavailable) { // Any other error may be another request's fault.
			return row, err
		}
	}
	if owner, err := p.ownerOf(ctx, user); err != nil {
		return nil, err
	} else if owner != nil {
		return p.adopt(ctx, owner, user)
	}
	return row, forProvider(p.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		created, err := p.insertUsers(ctx, tx, []newUser{request})
		if err != nil || row.Active {
			return err
		}
		return cmp.Or(userChange{p, tx, created[0].User, row}.deactivate(ctx), tx.SCIMUsers().Update(ctx, row))
	}))
}

// insertBatch leaves out the users who have an account. It also leaves out those whose connection or organisation is
// locked, so that they delay no other customer.
func (s *Service) insertBatch(ctx context.Context, tx storage.Handle, users []newUser) ([]bool, error) {
	ids, emailKeys := make([]string, len(users)), make([]string, len(users))
	for i, user := range users {
		ids[i], emailKeys[i] = user.row.ConnectionID, user.account.EmailKey
	}
	taken, err := tx.Users().FilterEmailKeys(ctx, emailKeys)
	if err != nil {
		return nil, err
	}
	kept, err := tx.SCIMConnections().KeepSkipLocked(ctx, ids)
	done := make([]bool, len(users))
	var ready []newUser
	for i, user := range users {
		if done[i] = slices.Contains(kept, ids[i]) && !slices.Contains(taken, emailKeys[i]); done[i] {
			ready = append(ready, user)
		}
	}
	if len(ready) > 0 {
		_, err = s.insertUsers(ctx, tx, ready)
	}
	return done, err
}

// insertUsers stores accounts with their rows and memberships. Nobody else can see the accounts yet, so the
// organisations need not be locked.
func (s *Service) insertUsers(ctx context.Context, tx storage.Handle, users []newUser) ([]account.NewAccount, error) {
	accounts, rows := make([]account.NewAccount, len(users)), make([]*storage.SCIMUser, len(users))
	for i, user := range users {
		// The account is a copy, because a retry must not keep the ID of an insert that was rolled back.
		accounts[i] = account.NewAccount{User: &user.account, OpenedByCustomer: user.row.OrgID != "", By: &user.by}
	}
	if err := s.Accounts.InsertProvisioned(ctx, tx, accounts); err != nil {
		return nil, err
	}
	var members []join.NewMember
	for i, user := range users {
		rows[i], user.row.UserID = user.row, accounts[i].User.ID
		if user.row.OrgID != "" && user.row.Active {
			members = append(members, join.NewMember{OrgID: user.row.OrgID, UserID: user.row.UserID, By: &user.by})
		}
	}
	if err := tx.SCIMUsers().Insert(ctx, rows...); err != nil {
		return nil, err
	}
	return accounts, join.NewUsers(ctx, tx, members)
}
