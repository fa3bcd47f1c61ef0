package client

import (
	"context"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// This file has the rules for the clients whose tokens open Latchkey's own APIs.

// AdminAudience returns the audience of a client's tokens for the admin API.
func AdminAudience(issuer string) string { return issuer + "/api/admin" }

// OpensAccounts reports whether a client's tokens may open their users' own routes.
func OpensAccounts(c *storage.Client) bool {
	return c.Trusted && slices.Contains(c.Scopes, token.ScopeAccount)
}

func validatePrivileges(c *storage.Client, problems *refusal.Fields) {
	if slices.Contains(c.Scopes, token.ScopeAccount) {
		switch {
		case !c.Trusted:
			problems.Add("scopes", "Only a trusted client can have the scope "+token.ScopeAccount+". Add --trusted")
		case c.Type == TypeAPI || slices.Contains(c.Grants, GrantJWTBearer):
			problems.Add("scopes", "The scope "+token.ScopeAccount+" is only for an app that users sign in to")
		}
	}
	if len(c.AdminPermissions) == 0 {
		return
	}
	for _, permission := range c.AdminPermissions {
		if !role.IsServerPermission(permission) {
			problems.Add("admin_permissions", "The permission "+refusal.Quote(permission)+" is not one of "+
				strings.Join(role.ServerPermissions, ", "))
		}
	}
	if c.Type != TypeService || !slices.Equal(c.Grants, []string{GrantClientCredentials}) || c.OrgID != "" {
		problems.Add("admin_permissions", "Only a client of the type service can have admin permissions. It must have "+
			"no grant but client_credentials, and belong to no organisation")
	}
}

// AuthorizeChange refuses to create, change or delete a client that can do more than the actor. Otherwise
// client:manage alone could get its secret, or redirect its codes, and with them its access.
func AuthorizeChange(by actor.Actor, c *storage.Client) error {
	if c.OrgID != "" {
		if err := role.Require(by, role.OrgManage); err != nil {
			return err
		}
	}
	if OpensAccounts(c) && !role.HasAllPermissions(by) { // Such a client can act as any user who opens its link.
		return refusal.New(refusal.Forbidden,
			"Insufficient permissions: a client with the scope "+token.ScopeAccount+" needs "+role.AllPermissions)
	}
	return role.RequireAll(by, c.AdminPermissions)
}

// authorizeChange is AuthorizeChange for the context's actor, who must still have their permissions.
func authorizeChange(ctx context.Context, tx storage.Handle, c *storage.Client) error {
	by := caller.From(ctx).Actor
	if err := AuthorizeChange(by, c); err != nil || len(c.AdminPermissions) == 0 && !OpensAccounts(c) {
		return err
	}
	catalog, err := role.Load(ctx, tx)
	if err != nil {
		return err
	}
	return catalog.RequireCurrent(ctx, tx, by)
}
