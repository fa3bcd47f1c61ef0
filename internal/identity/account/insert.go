package account

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// NewAccount is a validated user who is not stored yet.
type NewAccount struct {
	User *storage.User
	// OpenedByCustomer is set if an organisation's provider creates the account.
	OpenedByCustomer bool
	// By overrides the context's caller, in a transaction that serves a batch of requests.
	By *caller.Caller
}

// insert stores accounts. There may be several only if the params rule out an automatic admin.
func (s *Manager) insert(ctx context.Context, tx storage.Handle, params createParams, accounts ...NewAccount) error {
	roles, err := s.initialRoles(ctx, tx, params)
	if err != nil {
		return err
	}
	users, owned := make([]*storage.User, len(accounts)), make([]storage.NewOwnership, len(accounts))
	for i, account := range accounts {
		user := account.User
		if EncodedEmailKey(user.Email) != user.EmailKey { // The unique constraint misses the Punycode spelling.
			if err := requireUniqueNames(ctx, tx, user); err != nil {
				return err
			}
		}
		if err := requireUsernameNotUUID(ctx, tx, user); err != nil {
			return err
		}
		user.Roles, users[i] = roles, user
		owned[i] = storage.NewOwnership{
			User: user, ProvedBy: params.provedBy, OpenedByCustomer: account.OpenedByCustomer,
		}
	}
	if err := tx.Users().Insert(ctx, users...); err != nil {
		return err
	}
	if err := tx.Ownerships().Insert(ctx, owned); err != nil {
		return err
	}
	var events []audit.Event
	for i, user := range users {
		if params.afterInsert != nil {
			if err := params.afterInsert(ctx, tx, user); err != nil {
				return err
			}
		}
		events = append(events,
			audit.Event{Action: params.action, UserID: user.ID, Detail: user.Roles.String(), By: accounts[i].By})
		if user.TermsAcceptedAt != 0 {
			events = append(events, acceptanceEvent(user))
		}
	}
	return audit.Record(ctx, tx, events...)
}

// initialRoles returns the roles of a new account, and checks that its creator may give them.
func (s *Manager) initialRoles(ctx context.Context, tx storage.Handle, params createParams) ([]string, error) {
	first, err := tx.Counters().Claim(ctx, storage.FirstUser)
	if err != nil {
		return nil, err
	}
	if params.onlyFirst && !first {
		return nil, errRegistrationClosed
	}
	catalog, err := role.Load(ctx, tx)
	if err != nil {
		return nil, err
	}
	if err := catalog.RequireCurrent(ctx, tx, params.by); err != nil {
		return nil, err
	}
	roles := set.Union(params.Roles, nil)
	if first && !params.noAutoAdmin {
		roles = set.Union(roles, []string{role.Admin})
	} else if len(roles) == 0 {
		roles = []string{s.DefaultRole}
	}
	// The default role, the first admin's role and an invitation's roles need no permission check here.
	if err = catalog.RequireAssignable(roles); err == nil && params.action == audit.UserCreated {
		err = role.RequireAll(params.by, catalog.ServerPermissions(roles...))
	}
	return roles, err
}
