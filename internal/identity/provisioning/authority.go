package provisioning

import (
	"context"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/scim"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file holds the rules for which accounts a connection may touch.

// addressOf returns the email address that a user's account should have.
func addressOf(user *scim.User) string {
	if email := user.WorkEmail(); email != "" {
		return account.NormalizeEmail(email)
	}
	return account.NormalizeEmail(user.UserName)
}

// checkAddress refuses an email address that the connection may not give to an account.
func (p *Provider) checkAddress(email string) error {
	if !account.IsEmail(email) || strings.HasSuffix(email, connector.PlaceholderDomain) {
		return errInvalid("The user needs a valid email address, as the work email or as the userName")
	}
	domains := p.Connection.OrgDomains
	switch {
	case p.Connection.Org == "" || slices.Contains(domains, connector.NormalizedDomainOf(email)):
		return nil
	case len(domains) == 0:
		return errInvalid("The organisation has no verified domains, so it cannot provision any email address")
	}
	return errInvalid("The user's email address is not at one of the organisation's verified domains: " +
		strings.Join(domains, ", "))
}

// speaksFor reports whether the connection may adopt or change an account. An organisation's connection has the limits
// of its upstreams. The server's may not reach a server permission that its mappings could not give anyway.
func (p *Provider) speaksFor(ctx context.Context, tx storage.Handle, user *storage.User) (bool, error) {
	catalog, err := p.Accounts.Roles.For(ctx, tx, user)
	if err != nil {
		return false, err
	} else if p.Connection.Org == "" {
		mappable := catalog.ServerPermissions(MappedRoles(p.Connection)...)
		return !role.HasServerPermission(set.Without(catalog.ServerPermissions(user.Roles...), mappable)), nil
	}
	org, err := tx.Orgs().Find(ctx, p.Connection.Org)
	if err != nil {
		return false, err
	}
	upstream := connector.Settings{Org: org.ID, Domains: org.Domains, PrivilegedRoles: catalog.PrivilegedRoles()}
	if speaks := upstream.SpeaksFor(user); !speaks || !strings.HasSuffix(user.Email, connector.PlaceholderDomain) {
		return speaks, nil
	}
	// A placeholder address has no domain to go by. The account may have passed to the buyer of its former domain.
	if row, err := tx.SCIMUsers().Of(ctx, user.ID, org.ID); err != nil || row.DisabledAccount {
		return err == nil, err
	}
	return p.isManagedByUpstream(ctx, tx, user)
}

func (p *Provider) requireSpeaksFor(ctx context.Context, tx storage.Handle, user *storage.User) error {
	speaks, err := p.speaksFor(ctx, tx, user)
	switch {
	case err != nil || speaks:
		return err
	case p.Connection.Org != "" && !slices.Contains(p.Connection.OrgDomains, connector.NormalizedDomainOf(user.Email)):
		return errTaken("The account's email address is not at one of the organisation's verified domains")
	}
	return errTaken("The account has a server permission, which is beyond this connection. " +
		"Only an operator can change that")
}

// manages reports whether the connection decides about an account's name, and about whether it is disabled. An
// organisation's connection does so only if it created the account, or if one of its upstreams manages the account.
func (p *Provider) manages(
	ctx context.Context, tx storage.Handle, user *storage.User, row *storage.SCIMUser,
) (bool, error) {
	if p.Connection.Org == "" {
		return true, nil
	}
	if speaks, err := p.speaksFor(ctx, tx, user); !speaks || row.CreatedAccount {
		return speaks, err
	}
	return p.isManagedByUpstream(ctx, tx, user)
}

// isManagedByUpstream reports whether one of the organisation's upstreams manages an account.
func (p *Provider) isManagedByUpstream(ctx context.Context, tx storage.Handle, user *storage.User) (bool, error) {
	own, err := account.OwnershipOf(ctx, tx, user)
	if err != nil || own.ManagedBy == "" {
		return false, err
	}
	upstreams, err := tx.OrgUpstreams().Find(ctx, storage.OrgUpstreamMatch{OrgID: p.Connection.Org})
	return slices.ContainsFunc(upstreams, func(up *storage.OrgUpstream) bool { return up.ID == own.ManagedBy }), err
}

// requireAdoptable refuses an existing account unless it certainly belongs to the owner of its email address. Anyone
// could have registered that address, and would get the user's membership and roles.
func (p *Provider) requireAdoptable(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if err := p.requireSpeaksFor(ctx, tx, user); err != nil {
		return err
	}
	own, err := tx.Ownerships().Get(ctx, user)
	isProved := own.ProvedBy == storage.ProvedByOperator || own.ProvedBy != storage.ProvedByNobody && user.EmailVerified
	if err == nil && (!isProved || own.PreparedByCreator(user)) {
		return errTaken("An account has this email address, but may not belong to its owner. " +
			"Have the user sign in once through an upstream that has their domain, and then try again")
	}
	return err
}
