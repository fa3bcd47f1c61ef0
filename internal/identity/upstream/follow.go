package upstream

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// followRoles makes an identity give the wanted roles. Every replica has to read the roles
// again after a change, so it first looks whether there is one.
func (s *Service) followRoles(ctx context.Context, userID int64, identity storage.Identity, wanted []string) error {
	plan := func(
		ctx context.Context, db storage.Handle, catalog *role.Catalog, user *storage.User,
	) (*holder, *storage.LinkedIdentity, error) {
		wanted = slices.DeleteFunc(wanted, func(name string) bool { return !catalog.Has(name) })
		h, err := hold(ctx, db, s.Accounts.Metrics, user)
		if linked := h.find(identity); linked != nil {
			return h, linked, err
		}
		return nil, nil, cmp.Or(err, storage.ErrNotFound)
	}
	user, err := s.DB.Users().ByID(ctx, userID)
	if err != nil {
		return err
	}
	catalog, err := s.Roles.For(ctx, s.DB.Handle, user)
	if err != nil {
		return err
	}
	h, linked, err := plan(ctx, s.DB.Handle, catalog, user)
	if err != nil {
		return err
	}
	if roles, own := h.plan(linked, wanted); slices.Equal(roles, user.Roles) && slices.Equal(own, linked.MappedRoles) {
		return nil
	}
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if catalog, err = role.Lock(ctx, tx); err != nil {
			return err
		}
		if user, err = tx.Users().Lock(ctx, userID); err != nil {
			return err
		}
		if h, linked, err = plan(ctx, tx, catalog, user); err != nil {
			return err
		}
		return h.giveRoles(ctx, linked, wanted)
	})
}

// sameMailbox is stricter than the key by which addresses are unique: to a mail server, ß is not ss.
func sameMailbox(a, b string) bool {
	local := func(email string) string {
		name, _, _ := strings.Cut(account.TidyEmail(email), "@")
		return strings.Map(func(r rune) rune {
			if r >= 'A' && r <= 'Z' {
				return r + 'a' - 'A'
			}
			return r
		}, name)
	}
	return local(a) == local(b) && connector.SameDomain(connector.DomainOf(a), connector.DomainOf(b))
}

// followProfile returns the user. If the upstream governs them, their names and address first follow it.
func (a *arrival) followProfile(ctx context.Context, userID int64) (*storage.User, error) {
	user, err := a.DB.Users().ByID(ctx, userID)
	if err != nil || !a.up.Governs() || user.PasswordHash != "" {
		return user, err
	}
	var theirs storage.User
	a.profile().Apply(&theirs)
	// Each is tried alone, since a name that is taken here must not hold up the rest, or the sign-in.
	save := func(edits account.Edits, email string) error {
		err := a.DB.InTx(notice.ByOperator(ctx), func(ctx context.Context, tx storage.Handle) error {
			locked, err := tx.Users().Lock(ctx, userID)
			if err == nil {
				err = account.SaveProfile(ctx, tx, locked, edits, cmp.Or(email, locked.Email))
			}
			if err != nil || email == "" {
				return err
			}
			if !locked.EmailVerified {
				if err := audit.Record(ctx, tx, audit.Event{Action: audit.EmailVerified, UserID: userID}); err != nil {
					return err
				}
			}
			if err := account.SaveVerified(ctx, tx, locked, true); err != nil || a.up.Proves(a.person) {
				return err
			}
			return tx.UnprovenUsers().Add(ctx, locked)
		})
		if refusal.From(err) != nil {
			a.Log.WarnContext(ctx, "a user's profile cannot follow their upstream", "user_id", userID, "error", err)
			return nil //nolint:nilerr // the sign-in goes on with the old profile
		}
		return err
	}
	if theirs.Name != "" && theirs.Name != user.Name {
		err = save(account.Edits{Name: &theirs.Name, GivenName: &theirs.GivenName, FamilyName: &theirs.FamilyName}, "")
	}
	if err == nil && a.up.IsDirectory() && theirs.Username != "" && theirs.Username != user.Username {
		err = save(account.Edits{Username: &theirs.Username}, "")
	}
	if err == nil && a.person.EmailVerified && (theirs.Email != user.Email || !user.EmailVerified) {
		err = save(account.Edits{}, theirs.Email)
	}
	if err != nil {
		return nil, err
	}
	return a.DB.Users().ByID(ctx, userID)
}
