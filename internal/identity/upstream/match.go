package upstream

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/storage"
)

// newcomer is a person whose identity no account has yet. Its methods only read, so `upstream test` uses them too.
type newcomer struct {
	accounts *account.Manager
	up       *Upstream
	person   connector.Person
}

func (a *arrival) newcomer() newcomer { return newcomer{a.Accounts.Manager, a.up, a.person} }

func (n newcomer) isAtSameProvider(linked *storage.LinkedIdentity) bool {
	return linked.Provider == n.up.Authority() && linked.Subject != n.person.Subject
}

// match says what a first sign-in may do with the account that has the person's address.
type match int

const (
	// matchUncertain leaves it to the account's holder, or to an operator, to link the two.
	matchUncertain match = iota
	// matchOwn links the identity to the account, after any takeover.
	matchOwn
	// matchPredecessor is for an account of another identity at the same upstream.
	matchPredecessor
)

// match is the rule for linking accounts by their address.
func (n newcomer) match(ctx context.Context, h storage.Handle, owner *storage.User) (match, error) {
	if other, err := n.predecessor(ctx, h, owner); other != nil || err != nil {
		return matchPredecessor, err
	}
	if !n.up.Proves(n.person) || !account.SameMailbox(owner.Email, n.person.Email) {
		return matchUncertain, nil
	}
	own, err := account.OwnershipOf(ctx, h, owner)
	if err != nil {
		return matchUncertain, err
	}
	takeover, err := n.accounts.PlanTakeover(ctx, h, owner,
		account.Claim{By: storage.ProvedByUpstream, BringsRoles: true})
	if err != nil {
		return matchUncertain, err
	}
	var isOwn bool
	switch enforced := own.Enforced.Includes(n.up.ID); {
	case takeover == nil:
		if _, err := identityOf(ctx, h, owner.ID, n.isAtSameProvider); !errors.Is(err, storage.ErrNotFound) {
			return matchPredecessor, err
		}
		isOwn = enforced || n.up.TrustEmail && owner.EmailVerified
	case enforced:
		isOwn = true
	case own.ManagedBy != "": // A takeover would free the account from its organisation.
	default:
		// A public provider's word is worth as much as a mailbox, which takes nothing that an operator gave.
		isOwn = n.up.TrustEmail || own.Unproved() && !takeover.HasGivenRole && (!owner.EmailVerified || n.up.Governs())
	}
	if isOwn {
		return matchOwn, nil
	}
	return matchUncertain, nil
}

// diagnose says, for `upstream test`, which account the person's sign-in would open.
func (n newcomer) diagnose(ctx context.Context, h storage.Handle) (connector.Finding, error) {
	found := connector.Finding{Check: "account", OK: true}
	linked, err := knownIdentity(ctx, h, n.up, n.person)
	if err == nil && linked == nil {
		_, err = n.allowedLink(ctx, h)
	}
	if err == nil {
		found.Detail = "the user's sign-in opens an existing account"
		return found, nil
	}
	var owner *storage.User
	if errors.Is(err, storage.ErrNotFound) {
		owner, err = account.ByEmail(ctx, h, n.person.Email)
	}
	if errors.Is(err, storage.ErrNotFound) {
		found.Detail = "no account has the user's address yet"
		return found, nil
	} else if err != nil {
		return found, err
	}
	matched, err := n.match(ctx, h, owner)
	if err != nil {
		return found, err
	}
	_, moved, err := n.movedOn(ctx, h, owner)
	switch {
	case matched == matchOwn:
		found.Detail = "the user's first sign-in joins the account with their address"
	case moved:
		found.Detail = "the user's first sign-in takes their address from its previous holder's account"
	default:
		found.OK, found.Detail = false, "the user is refused, because an account that is not linked to this entry "+
			"has their address; if it is theirs, run `"+linkCommand(owner, n.up)+"`"
	}
	return found, err
}
