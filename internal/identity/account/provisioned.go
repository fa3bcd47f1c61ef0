package account

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file holds the changes that a SCIM connection makes to accounts. Package provisioning decides which it may make.

// provisionedParams describe an account that has a verified email address and no credential.
var provisionedParams = createParams{
	CreateOptions: CreateOptions{EmailVerified: true, NoPassword: true}, action: audit.UserCreated,
	noAutoAdmin: true, provedBy: storage.ProvedByUpstream,
}

// ValidateProvisioned returns the user with a profile, for InsertProvisioned.
func (s *Manager) ValidateProvisioned(ctx context.Context, profile Profile) (*storage.User, error) {
	return s.validUser(ctx, Signup{Profile: profile}, provisionedParams)
}

// InsertProvisioned stores accounts, and sets their IDs. It returns ErrTaken if one of the addresses is in use.
func (s *Manager) InsertProvisioned(ctx context.Context, tx storage.Handle, accounts []NewAccount) error {
	err := s.insert(ctx, tx, provisionedParams, accounts...)
	if errors.Is(err, storage.ErrDuplicate) {
		return ErrTaken
	}
	return err
}

// SaveProvisionedNames gives a row-locked user the names of a profile.
func (s *Manager) SaveProvisionedNames(ctx context.Context, tx storage.Handle, user *storage.User, p Profile) error {
	name := cmp.Or(p.Name, strings.TrimSpace(p.GivenName+" "+p.FamilyName))
	return s.SaveProfile(ctx, tx, user,
		Edits{Name: &name, GivenName: &p.GivenName, FamilyName: &p.FamilyName, exactNames: true}, user.Email)
}

// SaveProvisionedEmail gives a row-locked user a verified email address, unless that would take them out of enforced
// single sign-on.
func (s *Manager) SaveProvisionedEmail(
	ctx context.Context, tx storage.Handle, user *storage.User, email string, byCustomer bool,
) error {
	before := user.Email
	if err := s.SaveEmail(ctx, tx, user, email, byCustomer); err != nil {
		return err
	}
	if err := requireStillEnforced(ctx, tx, actor.Actor{}, user, before); err != nil {
		return err
	}
	return MarkVerified(ctx, tx, user, storage.ProvedByUpstream)
}

// ToggleDisabled disables or enables a user. Call it within Manage, which keeps the last admin.
func (s *Manager) ToggleDisabled(ctx context.Context, tx storage.Handle, user *storage.User) error {
	catalog, err := s.Roles.For(ctx, tx, user)
	if err != nil {
		return err
	}
	return (&userUpdate{Manager: s, tx: tx, by: actor.Server, user: user, catalog: catalog}).toggleDisabled(ctx)
}

// SaveProvisionedRoles is SaveMappedRoles for a connection, which has mapped own so far. It leaves out the roles that
// do not exist or must be withheld, and returns those that now count as mapped.
func SaveProvisionedRoles(
	ctx context.Context, tx storage.Handle, user *storage.User, own, wanted []string,
) (mapped []string, _ error) {
	others, err := rolesOfIdentities(ctx, tx, user, storage.Identity{})
	if err != nil {
		return nil, err
	}
	if roles, mapped := role.Remap(user.Roles, own, others, wanted); slices.Equal(roles, user.Roles) {
		return mapped, nil
	}
	catalog, err := LockRoles(ctx, tx, user)
	if err != nil {
		return nil, err
	}
	wanted = slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return !catalog.Has(name) })
	withheld, err := WithheldRoles(ctx, tx, catalog, user, wanted)
	if err != nil {
		return nil, err
	}
	roles, mapped := role.Remap(user.Roles, own, others, set.Without(wanted, withheld))
	if err := catalog.RequireAssignable(roles); err != nil {
		return nil, err
	}
	return mapped, SaveRoles(ctx, tx, catalog, user, roles)
}
