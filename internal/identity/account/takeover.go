package account

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file holds the rule against squatting. Every path on which someone proves an address calls Prove.
//
//  1. An account is unproved until a mailed link, a trusted upstream or an operator vouches for its address.
//  2. Whoever first proves that address takes the account over: its password, linked accounts, second factors and
//     sessions are listed and, once confirmed, removed.
//  3. A mailed link or code never removes a second factor from an account that is shown as verified or was
//     given a role.
//
// An upstream or an invitation brings roles with it, so it takes over a prepared account in the same way.

// Claim is someone's proof that they own an account's address.
type Claim struct {
	By storage.Prover
	// BringsRoles is set for an upstream or an invitation.
	BringsRoles bool
	// ReplacesPassword says that they have just chosen a new password, so losing the old one is no news.
	ReplacesPassword bool
	// Identity, if set, is theirs and stays linked.
	Identity storage.Identity
	// Confirmed reports whether they have agreed to a takeover. If it is nil, they have not been asked yet.
	Confirmed Confirmation
}

// Confirmation reports whether someone has agreed to what a takeover removes.
type Confirmation func(*Takeover) bool

// ConfirmedOnPage is the answer to a form that showed the takeover with this Summary.
func ConfirmedOnPage(summary string) Confirmation {
	return func(t *Takeover) bool { return summary == t.Summary() }
}

// ConfirmedByMail is for the JSON API, where the mail that carried the link or code listed what it removes.
func ConfirmedByMail(*Takeover) bool { return true }

// ConfirmedByPassword is for the JSON API, where nothing was listed. It lets the caller's password take the
// place of an ordinary account's, as a reset would. Anything more has to be confirmed on the hosted pages.
func ConfirmedByPassword(t *Takeover) bool {
	return !t.HasGivenRole && !t.factors.Any() && len(t.identities) == 0
}

// Takeover is what a claim removes from an account. As an error, it says that this has not been confirmed.
type Takeover struct {
	Email string
	// HasGivenRole says that an operator has given the account a role beyond the default one.
	HasGivenRole bool
	// KeepsFactors says that the third sentence of the rule applies.
	KeepsFactors bool

	password   bool
	factors    credential.Factors
	identities []*storage.LinkedIdentity
	// leavesFactor says that the earlier holder may still be able to sign in afterwards, or to keep the owner out.
	leavesFactor bool
}

// Losses lists what is removed, in words. They hold nothing that a user typed, so a mail can repeat them.
func (t *Takeover) Losses() (losses []string) {
	if t == nil {
		return nil
	}
	if t.password {
		losses = append(losses, "the password")
	}
	if t.factors.TOTP {
		losses = append(losses, "the authenticator app and its recovery codes")
	}
	if count := len(t.factors.PasskeyIDs); count == 1 {
		losses = append(losses, "1 passkey")
	} else if count > 1 {
		losses = append(losses, fmt.Sprintf("%d passkeys", count))
	}
	for _, linked := range t.identities {
		losses = append(losses, "the linked "+linked.Name()+" account")
	}
	return losses
}

// Summary is Losses as one text. It is empty if nothing is lost.
func (t *Takeover) Summary() string { return strings.Join(t.Losses(), ", ") }

// Warning is what must be said before the takeover, or "".
func (t *Takeover) Warning() string {
	if t.Summary() == "" {
		return ""
	}
	return "The account with this address has not been confirmed by its owner, so someone else may have created it " +
		"or set it up. Going on signs it out everywhere, and also removes " + t.Summary() + "."
}

func (t *Takeover) Error() string { return t.Unwrap().Error() }

// Unwrap returns the refusal for a caller who cannot be asked.
func (t *Takeover) Unwrap() error {
	return refusal.New(refusal.AccessDenied, "An account with this email address exists, and is not linked to this "+
		"way of signing in. Taking it over removes "+t.Summary()+", so confirm that on the sign-in pages first")
}

// PlanTakeover says what a claim would remove. It returns nil for an account that the claim does not take over.
func (s *Manager) PlanTakeover(
	ctx context.Context, h storage.Handle, user *storage.User, claim Claim,
) (*Takeover, error) {
	// All is read first, so that the request for a mail takes as long for an unknown address.
	own, ownErr := h.Ownerships().Get(ctx, user)
	identities, identitiesErr := h.Identities().OfUser(ctx, user.ID)
	passkeys, passkeysErr := h.Passkeys().OfUser(ctx, user.ID)
	totpSince, totpErr := h.Factors().TOTPSince(ctx, user.ID)
	unproved := own.ProvedBy == storage.ProvedByNobody
	err := cmp.Or(ownErr, identitiesErr, passkeysErr, totpErr)
	if err != nil || !unproved && (own.PreparedAt == 0 || !claim.BringsRoles) {
		return nil, err
	}

	t := &Takeover{Email: user.Email, password: user.PasswordHash != "" && !claim.ReplacesPassword}
	given := set.Without(user.Roles, []string{s.DefaultRole})
	for _, linked := range identities {
		if given = set.Without(given, linked.MappedRoles); linked.Identity != claim.Identity {
			t.identities = append(t.identities, linked)
		}
	}
	t.HasGivenRole = len(given) > 0
	t.KeepsFactors = claim.By != storage.ProvedByUpstream && (user.EmailVerified || t.HasGivenRole)

	// In a prepared account, a factor from before the preparation is the owner's own.
	isForeign := func(created storage.Instant) bool { return unproved || created >= own.PreparedAt }
	foreign := credential.Factors{TOTP: totpSince != 0 && isForeign(totpSince)}
	for _, passkey := range passkeys {
		if isForeign(passkey.CreatedAt) {
			foreign.PasskeyIDs = append(foreign.PasskeyIDs, passkey.ID)
		}
	}
	if t.leavesFactor = t.KeepsFactors && foreign.Any(); !t.KeepsFactors {
		t.factors = foreign
	}
	return t, nil
}

// Prove applies a claim to a user whom LockWithRoles has locked: it takes the account over if the rule says so,
// and records the address as verified. It fails with a *Takeover if that removes something and is not confirmed.
func (s *Manager) Prove(ctx context.Context, tx storage.Handle, user *storage.User, claim Claim) error {
	t, err := s.PlanTakeover(ctx, tx, user, claim)
	switch {
	case err != nil:
		return err
	case user.Disabled:
		return ErrDisabled
	case t.Summary() != "" && (claim.Confirmed == nil || !claim.Confirmed(t)):
		return t
	}
	if err := SaveVerified(ctx, tx, user, claim.By); err != nil || t == nil {
		return err
	}
	return s.takeOver(ctx, tx, user, claim, t)
}

func (s *Manager) takeOver(ctx context.Context, tx storage.Handle, user *storage.User, claim Claim, t *Takeover) error {
	for _, linked := range t.identities {
		if err := s.Unlink(ctx, tx, user, linked, ""); err != nil {
			return err
		}
	}
	if t.factors.Any() {
		if err := s.ChangeCredentials(ctx, tx, user, credential.ReclaimFactors(t.factors)); err != nil {
			return err
		}
	}
	own := storage.Ownership{ProvedBy: claim.By}
	if t.leavesFactor {
		own.PreparedAt = user.CreatedAt
	}
	return cmp.Or(s.ChangeCredentials(ctx, tx, user, credential.TakeOver(t.Summary())),
		tx.Ownerships().Put(ctx, user, own))
}

// EndPreparation follows a reset. If the account has no identity and no factor from since its preparation,
// nobody else has a way in, or a way to keep its owner out.
func EndPreparation(ctx context.Context, tx storage.Handle, user *storage.User) error {
	own, ownErr := tx.Ownerships().Get(ctx, user)
	identities, identitiesErr := tx.Identities().OfUser(ctx, user.ID)
	passkeys, passkeysErr := tx.Passkeys().OfUser(ctx, user.ID)
	totpSince, totpErr := tx.Factors().TOTPSince(ctx, user.ID)
	isNew := func(passkey *storage.Passkey) bool { return passkey.CreatedAt >= own.PreparedAt }
	hasNewFactor := totpSince >= own.PreparedAt || slices.ContainsFunc(passkeys, isNew)
	err := cmp.Or(ownErr, identitiesErr, passkeysErr, totpErr)
	if err != nil || own.PreparedAt == 0 || len(identities) > 0 || hasNewFactor {
		return err
	}
	own.PreparedAt = 0
	return tx.Ownerships().Put(ctx, user, own)
}

// Withheld returns those of the roles that an upstream or an invitation must not give a user yet. A prepared account
// gains no server permission until its owner has taken it over, or whoever prepared it would gain that too.
func Withheld(
	ctx context.Context, h storage.Handle, catalog *role.Catalog, user *storage.User, roles []string,
) ([]string, error) {
	held := catalog.Permissions(user.Roles...)
	gains := slices.DeleteFunc(slices.Clone(roles), func(name string) bool {
		return !role.Administers(set.Without(catalog.Permissions(name), held))
	})
	if len(gains) == 0 {
		return nil, nil
	}
	own, err := h.Ownerships().Get(ctx, user)
	if err != nil || own.PreparedAt == 0 {
		return nil, err
	}
	return gains, nil
}
