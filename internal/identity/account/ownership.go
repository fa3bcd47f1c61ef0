package account

import (
	"cmp"
	"context"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// ErrManaged refuses what would let a user in after their organisation has closed their account.
var ErrManaged = refusal.New(refusal.Forbidden,
	"This account belongs to an organisation's directory or provider, so that can be changed only there")

// Ownership says whose an account is: who proved its address, and who manages it.
type Ownership struct {
	storage.Ownership
	// ManagedBy is the id of the upstream that alone decides whether the user gets in, or "" if the user manages
	// the account. That is an upstream which enforces single sign-on for them or, if they have no password here,
	// their directory or their provider with domains. It is worked out at each read, since it follows the
	// upstreams' settings.
	ManagedBy string
	// Enforced lists the upstreams that enforce single sign-on for the user.
	Enforced Enforcement
}

// OwnershipOf reads a user's ownership. It runs the same queries for an empty user, so that timing reveals nothing.
func OwnershipOf(ctx context.Context, h storage.Handle, user *storage.User) (own Ownership, err error) {
	if own.Ownership, err = h.Ownerships().Get(ctx, user); err != nil {
		return own, err
	}
	governor, err := h.Identities().Governor(ctx, user.ID)
	if err != nil {
		return own, err
	}
	all, err := LoadEnforcement(ctx, h)
	if own.Enforced = all.ForUser(user); len(own.Enforced) > 0 && !own.Enforced.Includes(governor) {
		own.ManagedBy = own.Enforced[0].ID
	} else if len(own.Enforced) > 0 || user.PasswordHash == "" {
		own.ManagedBy = governor
	}
	return own, err
}

// Ownership is OwnershipOf outside a transaction.
func (s *Manager) Ownership(ctx context.Context, user *storage.User) (Ownership, error) {
	return OwnershipOf(ctx, s.DB.Handle, user)
}

// Manages is the rule of ManagedBy for one upstream at which the user has an identity.
func Manages(up *connector.Settings, user *storage.User) bool {
	return up.Governs() && (user.PasswordHash == "" || up.Enforce && len(Enforcement{up}.ForUser(user)) > 0)
}

// Unproved reports whether the address may belong to someone other than the account's holder.
func (o Ownership) Unproved() bool { return o.ProvedBy == storage.ProvedByNobody }

// Prepared reports whether someone other than the owner, who lacks a server permission, may have a way in.
func (o Ownership) Prepared() bool { return o.PreparedAt != 0 }

// RequireUnmanaged refuses a password, a mailed sign-in or a new address for an account that an upstream manages.
func (o Ownership) RequireUnmanaged() error {
	if o.ManagedBy == "" {
		return nil
	}
	return cmp.Or(o.Enforced.Require(""), error(ErrManaged))
}

// RequireUnmanaged is the method of that name for a user whose ownership has not been read.
func RequireUnmanaged(ctx context.Context, h storage.Handle, user *storage.User) error {
	own, err := OwnershipOf(ctx, h, user)
	return cmp.Or(err, own.RequireUnmanaged())
}

// SaveProof records who has vouched for a locked user's address, and whether it is shown as verified.
func SaveProof(ctx context.Context, tx storage.Handle, user *storage.User, by storage.Prover, verified bool) error {
	own, err := tx.Ownerships().Get(ctx, user)
	if err == nil && user.EmailVerified != verified {
		user.EmailVerified = verified
		err = Save(ctx, tx, user, "email_verified")
	}
	if err != nil {
		return err
	}
	own.ProvedBy = by
	return tx.Ownerships().Put(ctx, user, own)
}

// SaveVerified is SaveProof for an address that has just been shown to be the holder's. It audits that if it is news.
func SaveVerified(ctx context.Context, tx storage.Handle, user *storage.User, by storage.Prover) error {
	if !user.EmailVerified {
		if err := audit.Record(ctx, tx, audit.Event{Action: audit.EmailVerified, UserID: user.ID}); err != nil {
			return err
		}
	}
	return SaveProof(ctx, tx, user, by, true)
}

// NotePrepared records that an actor has supplied a locked user's password or address, and so may be able to
// open the account by any way in that dates from the given time. An actor with every permission has nothing to
// gain by that, and is not recorded.
func NotePrepared(
	ctx context.Context, tx storage.Handle, user *storage.User, by actor.Actor, since storage.Instant,
) error {
	if role.HasEverything(by) {
		return nil
	}
	return MarkPrepared(ctx, tx, user, since)
}

// MarkPrepared records that the ways into a locked user's account which date from a given time may be someone else's.
func MarkPrepared(ctx context.Context, tx storage.Handle, user *storage.User, since storage.Instant) error {
	own, err := tx.Ownerships().Get(ctx, user)
	if err != nil {
		return err
	}
	if own.ProvedBy == storage.ProvedByNobody { // Its older factors are not known to be the owner's either.
		since = user.CreatedAt
	}
	own.PreparedAt = min(cmp.Or(own.PreparedAt, since), since)
	return tx.Ownerships().Put(ctx, user, own)
}

// widenPreparation is for a locked user whose address changes. If the account is prepared, the new mailbox may be the
// preparer's, so a reset through it must not end the preparation while the owner's older factors still lead here.
func widenPreparation(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if own, err := tx.Ownerships().Get(ctx, user); err != nil || own.PreparedAt == 0 {
		return err
	}
	return MarkPrepared(ctx, tx, user, user.CreatedAt)
}
