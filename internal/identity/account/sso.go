package account

import (
	"cmp"
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Enforcement is a list of upstreams that enforce single sign-on for their domains.
type Enforcement []*connector.Settings

// LoadEnforcement reads all such upstreams.
func LoadEnforcement(ctx context.Context, h storage.Handle) (all Enforcement, err error) {
	rows, err := h.Upstreams().Enforcing(ctx)
	for _, row := range rows {
		up, err := connector.Parse(row.Settings)
		if err != nil {
			return nil, err
		}
		if up.Enforce {
			all = append(all, up)
		}
	}
	return all, err
}

// ForAddress returns those that cover an address, whether or not it has an account.
func (e Enforcement) ForAddress(email string) (covering Enforcement) {
	for _, up := range e {
		if up.HasDomain(connector.DomainOf(TidyEmail(email))) {
			covering = append(covering, up)
		}
	}
	return covering
}

// ForUser is ForAddress for an account. It is empty for a user whom an operator has exempted.
func (e Enforcement) ForUser(user *storage.User) Enforcement {
	covering := e.ForAddress(user.Email)
	if slices.ContainsFunc(covering, func(up *connector.Settings) bool {
		// A file may name a user by address before the account exists.
		return slices.Contains(up.EnforceExcept, user.UUID) || slices.Contains(up.EnforceExcept, user.Email)
	}) {
		return nil
	}
	return covering
}

// Includes reports whether an upstream is in the list.
func (e Enforcement) Includes(upstreamID string) bool {
	return slices.ContainsFunc(e, func(up *connector.Settings) bool { return up.ID == upstreamID })
}

// Require returns an *SSOError, unless the list is empty or has the upstream through which someone came.
// The upstream's id is "" for every other way in.
func (e Enforcement) Require(upstreamID string) error {
	if len(e) == 0 || e.Includes(upstreamID) {
		return nil
	}
	return &SSOError{Upstream: e[0], error: refusal.New(refusal.SSORequired,
		"Your organisation requires you to sign in with "+e[0].Title())}
}

func (e Enforcement) hasDirectory() bool {
	return slices.ContainsFunc(e, func(up *connector.Settings) bool { return up.Type == connector.TypeLDAP })
}

func (e Enforcement) hasExemptions() bool {
	return slices.ContainsFunc(e, func(up *connector.Settings) bool { return len(up.EnforceExcept) > 0 })
}

// SSOError refuses a way in that enforced single sign-on has closed, and says which way is open.
type SSOError struct {
	error
	Upstream *connector.Settings
}

func (e *SSOError) Unwrap() error { return e.error }

// RequireOpenAddress refuses an address that can come in only through another upstream than the given one.
// The answer is the same whether or not the address has an account.
func RequireOpenAddress(ctx context.Context, h storage.Handle, email, upstreamID string) error {
	all, err := LoadEnforcement(ctx, h)
	if err != nil {
		return err
	}
	return all.ForAddress(email).Require(upstreamID)
}

// requireEnforcedStill keeps an operator who may not change upstreams from taking an account out of enforced single
// sign-on by its address: by moving it off the domain, or by giving it an address that is exempt.
// The earlier address is "" for a new account.
func requireEnforcedStill(ctx context.Context, h storage.Handle, by actor.Actor, user *storage.User, was string) error {
	if role.HasEverything(by) {
		return nil
	}
	all, err := LoadEnforcement(ctx, h)
	if err != nil {
		return err
	}
	due := slices.Concat(all.ForUser(&storage.User{UUID: user.UUID, Email: was}), all.ForAddress(user.Email))
	now := all.ForUser(user)
	if slices.ContainsFunc(due, func(up *connector.Settings) bool { return !now.Includes(up.ID) }) {
		return refusal.New(refusal.Forbidden,
			"Only an admin can give an account an address that takes it out of enforced single sign-on")
	}
	return nil
}

// HasUsablePasskey reports whether a user can sign in with a passkey, which enforced single sign-on rules out.
func HasUsablePasskey(ctx context.Context, h storage.Handle, userID int64) (bool, error) {
	passkeys, err := h.Passkeys().OfUser(ctx, userID)
	if err != nil || len(passkeys) == 0 {
		return false, err
	}
	user, userErr := h.Users().ByID(ctx, userID)
	all, err := LoadEnforcement(ctx, h)
	if err = cmp.Or(userErr, err); err != nil {
		return false, err
	}
	return len(all.ForUser(user)) == 0, nil
}
