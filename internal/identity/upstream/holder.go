package upstream

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/words"
	"github.com/latchkey/latchkey/storage"
)

// LockUser locks a user whose identities may be taken away. If those give roles, it locks the roles first, as
// every change of roles does.
func LockUser(ctx context.Context, tx storage.Handle, userID int64) (*storage.User, error) {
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

// holder is a locked user with their identities.
type holder struct {
	revocation.Revoker
	user       *storage.User
	identities []*storage.LinkedIdentity
}

func hold(ctx context.Context, tx storage.Handle, m *metrics.Metrics, user *storage.User) (*holder, error) {
	identities, err := tx.Identities().OfUser(ctx, user.ID)
	return &holder{revocation.Revoker{Tx: tx, Metrics: m, Reason: revocation.Upstream}, user, identities}, err
}

// onIdentity runs work on an identity as it is once its user is locked, or returns storage.ErrNotFound.
func onIdentity(
	ctx context.Context, db *storage.DB, m *metrics.Metrics, read *storage.LinkedIdentity,
	work func(context.Context, *holder, *storage.LinkedIdentity) error,
) error {
	return db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := LockUser(ctx, tx, read.UserID)
		if err != nil {
			return err
		}
		h, err := hold(ctx, tx, m, user)
		if err != nil {
			return err
		}
		linked := h.find(read.Identity)
		if linked == nil {
			return storage.ErrNotFound
		}
		return work(ctx, h, linked)
	})
}

func (h *holder) find(identity storage.Identity) *storage.LinkedIdentity {
	for _, linked := range h.identities {
		if linked.Identity == identity {
			return linked
		}
	}
	return nil
}

// plan returns the user's roles once an identity gives the wanted ones, and which of those are then its own.
// A role that the user holds by hand is never an identity's, and so never taken back.
func (h *holder) plan(linked *storage.LinkedIdentity, wanted []string) (roles, own []string) {
	var others []string
	for _, other := range h.identities {
		if other.Identity != linked.Identity {
			others = append(others, other.MappedRoles...)
		}
	}
	byHand := words.Without(h.user.Roles, slices.Concat(linked.MappedRoles, others))
	kept := words.Without(h.user.Roles, words.Without(linked.MappedRoles, others))
	return words.Union(kept, wanted), words.Union(words.Without(wanted, byHand), nil)
}

// giveRoles makes an identity give exactly the wanted roles, and saves it.
func (h *holder) giveRoles(ctx context.Context, linked *storage.LinkedIdentity, wanted []string) error {
	roles, own := h.plan(linked, wanted)
	if !slices.Equal(roles, h.user.Roles) {
		catalog, err := role.Lock(ctx, h.Tx) // held since before the user's lock, but for a rare race
		if err != nil {
			return err
		}
		if err := catalog.RequireAssignable(roles); err != nil {
			return err
		}
		if err := account.SaveRoles(ctx, h.Tx, catalog, h.user, roles); err != nil {
			return err
		}
	}
	linked.MappedRoles = own
	return h.Tx.Identities().Update(ctx, linked)
}

// end ends upstream sessions, and the sessions that came from them but for one.
func (h *holder) end(ctx context.Context, keep string, signIns ...*storage.UpstreamSession) error {
	for _, signIn := range signIns {
		match := storage.SessionMatch{UserID: h.user.ID, UpstreamSessionID: signIn.ID, Except: keep}
		if err := h.endSessions(ctx, match); err != nil {
			return err
		}
		if err := h.Tx.UpstreamSessions().Delete(ctx, signIn.ID); err != nil {
			return err
		}
	}
	return nil
}

func (h *holder) endSessions(ctx context.Context, match storage.SessionMatch) error {
	if ended, err := h.Sessions(ctx, match); err != nil || ended == 0 {
		return err
	}
	// One of them may have asked for it.
	if err := h.Tx.Links().DeleteOfUser(ctx, h.user.ID, storage.LinkChangeEmail); err != nil {
		return err
	}
	return audit.Record(ctx, h.Tx, audit.Event{Action: audit.SessionEnded, UserID: h.user.ID, Detail: string(h.Reason)})
}

// strip takes back all that came through an identity, but for one session.
func (h *holder) strip(ctx context.Context, linked *storage.LinkedIdentity, keep string) error {
	signIns, err := h.Tx.UpstreamSessions().OfIdentity(ctx, linked.Identity)
	if err != nil {
		return err
	}
	if err := h.end(ctx, keep, signIns...); err != nil {
		return err
	}
	return h.giveRoles(ctx, linked, nil)
}

// noteUpstreams keeps a user who has no upstream to ask on the fast path of a refresh.
func (h *holder) noteUpstreams(ctx context.Context) error {
	has := slices.ContainsFunc(h.identities,
		func(linked *storage.LinkedIdentity) bool { return linked.UpstreamID != "" })
	if has == h.user.HasUpstream {
		return nil
	}
	h.user.HasUpstream = has
	return h.Tx.Users().Update(ctx, h.user, "has_upstream")
}

// release is for an identity whose upstream has gone.
func release(ctx context.Context, db *storage.DB, m *metrics.Metrics, read *storage.LinkedIdentity) error {
	return onIdentity(ctx, db, m, read, func(ctx context.Context, h *holder, linked *storage.LinkedIdentity) error {
		linked.UpstreamID = ""
		if err := h.strip(ctx, linked, ""); err != nil {
			return err
		}
		return h.noteUpstreams(ctx)
	})
}

// unlink removes an identity. The session to keep, which may be "", no longer depends on it.
func (h *holder) unlink(ctx context.Context, linked *storage.LinkedIdentity, keep string) error {
	if err := h.strip(ctx, linked, keep); err != nil {
		return err
	}
	if err := h.Tx.Identities().Delete(ctx, linked.Identity); err != nil {
		return err
	}
	if err := h.Tx.Sessions().LeaveEndedUpstream(ctx, keep); err != nil {
		return err
	}
	h.identities = slices.DeleteFunc(slices.Clone(h.identities), func(other *storage.LinkedIdentity) bool {
		return other == linked
	})
	if err := h.noteUpstreams(ctx); err != nil {
		return err
	}
	return h.record(ctx, audit.IdentityUnlinked, notice.IdentityUnlinked, linked)
}

func (h *holder) record(
	ctx context.Context, action audit.Action, change notice.Change, linked *storage.LinkedIdentity,
) error {
	if err := notice.Send(ctx, h.Tx, h.user, change); err != nil {
		return err
	}
	return audit.Record(ctx, h.Tx, audit.Event{Action: action, UserID: h.user.ID, Detail: Name(linked)})
}

// UnlinkAll removes every identity of a user whom LockUser has locked.
func UnlinkAll(ctx context.Context, tx storage.Handle, m *metrics.Metrics, user *storage.User) error {
	h, err := hold(ctx, tx, m, user)
	for err == nil && len(h.identities) > 0 {
		err = h.unlink(ctx, h.identities[0], "")
	}
	return err
}
