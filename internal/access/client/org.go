package client

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/listfilter"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// This file has the rules for a client that belongs to an organisation: a customer's machine.

// OrgOption is the name of the option that gives a client to an organisation.
const OrgOption = "org"

// validateOrg keeps an organisation's client away from users, who may be other customers' users.
func validateOrg(c *storage.Client, problems *refusal.Fields) {
	if c.OrgID == "" {
		return
	}
	switch {
	case c.Type != TypeService:
		problems.Add(OrgOption, "Only a client of the type service can belong to an organisation")
	case !slices.Equal(c.Grants, []string{GrantClientCredentials}):
		problems.Add("grants", "An organisation's client has the grant client_credentials, and no other")
	case c.UsesOrgs():
		problems.Add("org_mode", "An organisation's client has no users, so its organisation mode must be off")
	case c.HomeURL != "": // The start page would show the customer's name to everyone.
		problems.Add("home_url", "An organisation's client has no users, so it cannot have a home URL")
	default:
		problems.Add("claims", orgClaimsProblem(c))
	}
}

// resolveOrg replaces the ID or slug in a new client's OrgID with the organisation's ID. It locks the organisation's
// row, so that a deletion or a change of slug either sees the new client or comes before it.
func resolveOrg(ctx context.Context, tx storage.Handle, c *storage.Client) error {
	if c.OrgID == "" {
		return nil
	}
	access, err := org.Authorize(ctx, tx, caller.From(ctx).Actor, c.OrgID, org.AsOperator)
	if err == nil {
		access.Org, err = tx.Orgs().Lock(ctx, access.Org.ID)
	}
	if errors.Is(err, org.ErrNotFound) || errors.Is(err, storage.ErrNotFound) {
		return refusal.InvalidField(OrgOption, "There is no organisation "+refusal.Quote(c.OrgID))
	} else if err != nil {
		return err
	}
	c.OrgID, c.OrgSlug, c.OrgRevision = access.Org.ID, access.Org.Slug, 1
	return nil
}

// withOrgID returns an edit's values with the ID of the client's organisation in place of its slug, so that naming the
// same organisation again is no change.
func withOrgID(c *storage.Client, values Values) Values {
	if c.OrgID != "" && values.Text(OrgOption) == c.OrgSlug {
		values = maps.Clone(values)
		values[OrgOption] = []string{c.OrgID}
	}
	return values
}

// SearchInOrg is Search for the clients of the organisation with an ID or a slug. The actor must manage organisations.
func (r *Registry) SearchInOrg(
	ctx context.Context, by actor.Actor, reference string, filter storage.ListFilter,
) ([]*storage.Client, string, error) {
	if err := role.Require(by, role.OrgManage); err != nil {
		return nil, "", err
	}
	if err := listfilter.Validate(filter); err != nil {
		return nil, "", err
	}
	access, err := org.Authorize(ctx, r.db.Handle, by, reference, org.AsOperator)
	if err != nil {
		return nil, "", err
	}
	return r.db.Clients().SearchInOrg(ctx, access.Org.ID, filter)
}
