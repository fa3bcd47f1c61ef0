package account

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// LockWithRoles locks a user who may lose an identity. If an identity gives roles, it takes the rights lock first,
// as every change of roles does.
func LockWithRoles(ctx context.Context, tx storage.Handle, userID int64) (*storage.User, error) {
	identities, err := tx.Identities().OfUser(ctx, userID)
	if slices.ContainsFunc(identities,
		func(linked *storage.LinkedIdentity) bool { return len(linked.MappedRoles) > 0 }) {
		_, err = role.Lock(ctx, tx)
	}
	if err != nil {
		return nil, err
	}
	return tx.Users().Lock(ctx, userID)
}

// PlanMappedRoles returns the user's roles once an identity gives the wanted ones, and which of those are then the
// identity's. A role that the user holds by hand is never an identity's, and so never taken back.
func PlanMappedRoles(
	ctx context.Context, h storage.Handle, user *storage.User, linked *storage.LinkedIdentity, wanted []string,
) (roles, mapped []string, err error) {
	identities, err := h.Identities().OfUser(ctx, user.ID)
	var others []string
	for _, other := range identities {
		if other.Identity != linked.Identity {
			others = append(others, other.MappedRoles...)
		}
	}
	byHand := set.Without(user.Roles, slices.Concat(linked.MappedRoles, others))
	kept := set.Without(user.Roles, set.Without(linked.MappedRoles, others))
	return set.Union(kept, wanted), set.Union(set.Without(wanted, byHand), nil), err
}

// SaveMappedRoles makes an identity of a locked user give exactly the wanted roles, and saves the identity.
func SaveMappedRoles(
	ctx context.Context, tx storage.Handle, user *storage.User, linked *storage.LinkedIdentity, wanted []string,
) error {
	roles, mapped, err := PlanMappedRoles(ctx, tx, user, linked, wanted)
	if err != nil {
		return err
	}
	if !slices.Equal(roles, user.Roles) {
		catalog, err := role.Lock(ctx, tx) // held since before the user's lock, but for a rare race
		if err != nil {
			return err
		}
		if err := catalog.RequireAssignable(roles); err != nil {
			return err
		}
		if err := SaveRoles(ctx, tx, catalog, user, roles); err != nil {
			return err
		}
	}
	linked.MappedRoles = mapped
	return tx.Identities().Update(ctx, linked)
}

// Unlink removes an identity of a locked user, with the roles that it gave and the sessions that came through it.
// The session to keep may be "".
func (s *Manager) Unlink(
	ctx context.Context, tx storage.Handle, user *storage.User, linked *storage.LinkedIdentity, keep string,
) error {
	signIns, err := tx.UpstreamSessions().OfIdentity(ctx, linked.Identity)
	if err != nil {
		return err
	}
	if err := SaveMappedRoles(ctx, tx, user, linked, nil); err != nil {
		return err
	}
	return s.ChangeCredentials(ctx, tx, user, credential.Unlink(linked, signIns, keep))
}
