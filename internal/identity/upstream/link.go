package upstream

import (
	"cmp"
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

var errNoIdentity = refusal.New(refusal.NotFound, "No such account is linked")

// Name says which upstream an identity is of, or else which provider.
func Name(linked *storage.LinkedIdentity) string { return cmp.Or(linked.UpstreamID, linked.Provider) }

// ID stands for an identity in a URL.
func ID(linked *storage.LinkedIdentity) string {
	const identities ticket.Kind[struct{}] = "identity"
	return identities.Hash(linked.Provider + " " + linked.Subject)[:16]
}

func (a *arrival) errLinkedElsewhere() error {
	return refusal.New(refusal.Conflict, "This "+a.up.Title()+" account is linked to another account here")
}

// add gives a locked user the person's identity.
func (a *arrival) add(ctx context.Context, tx storage.Handle, user *storage.User) error {
	h, err := hold(ctx, tx, a.Accounts.Metrics, user)
	if err != nil {
		return err
	}
	linked := a.linkTo(user.ID, nil)
	for _, other := range h.identities {
		if other.Provider == linked.Provider {
			return refusal.New(refusal.Conflict,
				"Another "+a.up.Title()+" account is linked already; unlink that first")
		}
	}
	if err := tx.Identities().Insert(ctx, linked); errors.Is(err, storage.ErrDuplicate) {
		return a.errLinkedElsewhere()
	} else if err != nil {
		return err
	}
	h.identities = append(h.identities, linked)
	if err := h.noteUpstreams(ctx); err != nil {
		return err
	}
	return h.record(ctx, audit.IdentityLinked, notice.IdentityLinked, linked)
}

// link adds the person to the account of a confirmed user, unless the caller's session has ended meanwhile.
func (a *arrival) link(ctx context.Context, confirmed *account.Proof) error {
	userID := confirmed.User().ID
	linked, err := a.known(ctx)
	switch {
	case err != nil:
		return err
	case linked != nil && linked.UserID != userID:
		return a.errLinkedElsewhere()
	case linked == nil:
		linked = a.linkTo(userID, nil)
		err = a.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
			user, err := confirmed.Lock(ctx, tx)
			if err != nil {
				return err
			}
			if _, err := tx.Sessions().ByID(ctx, caller.From(ctx).SessionID); errors.Is(err, storage.ErrNotFound) {
				return errSignInGone
			} else if err != nil {
				return err
			}
			return a.add(ctx, tx, user)
		})
	}
	if err == nil {
		_, err = a.open(ctx, linked)
	}
	return err
}

// Identities returns a user's identities.
func (r *Registry) Identities(ctx context.Context, userID int64) ([]*storage.LinkedIdentity, error) {
	return r.DB.Identities().OfUser(ctx, userID)
}

// named finds an identity by its id, or by its upstream's.
func (h *holder) named(reference string) (*storage.LinkedIdentity, error) {
	for _, linked := range h.identities {
		if ID(linked) == reference || Name(linked) == reference {
			return linked, nil
		}
	}
	return nil, errNoIdentity
}

// Unlink removes an identity of a confirmed user, and ends the sessions that came through it but for the caller's.
func (r *Registry) Unlink(ctx context.Context, confirmed *account.Proof, reference string) error {
	return r.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if _, err := LockUser(ctx, tx, confirmed.User().ID); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
		user, err := confirmed.Lock(ctx, tx)
		if err != nil {
			return err
		}
		h, linked, err := r.held(ctx, tx, user, reference)
		if err != nil {
			return err
		}
		governs, err := tx.Upstreams().Governs(ctx, linked.UpstreamID)
		if err != nil {
			return err
		}
		if err := h.unlink(ctx, linked, caller.From(ctx).SessionID); err != nil {
			return err
		}
		if err := account.RequireWayIn(ctx, tx, user); err != nil || !governs || user.PasswordHash != "" {
			return err
		}
		return account.ErrGoverned
	})
}

// UnlinkAsOperator removes any identity of a user, and ends the sessions that came through it.
func (r *Registry) UnlinkAsOperator(
	ctx context.Context, accounts *account.Service, by actor.Actor, userID int64, reference string,
) error {
	return accounts.Manage(ctx, by, userID,
		func(ctx context.Context, with revocation.Revoker, user *storage.User) error {
			h, linked, err := r.held(ctx, with.Tx, user, reference)
			if err != nil {
				return err
			}
			return h.unlink(ctx, linked, "")
		})
}

// held returns a locked user with one of their identities.
func (r *Registry) held(
	ctx context.Context, tx storage.Handle, user *storage.User, reference string,
) (*holder, *storage.LinkedIdentity, error) {
	h, err := hold(ctx, tx, r.Metrics, user)
	if err != nil {
		return nil, nil, err
	}
	linked, err := h.named(reference)
	return h, linked, err
}
