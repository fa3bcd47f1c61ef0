package apikey

import (
	"cmp"
	"context"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// This file has what operators can do. A user's keys need user:manage, and an organisation's need org:manage.

// CreateForUser makes a key for a user. It refuses one that would not work.
func (s *Service) CreateForUser(ctx context.Context, by actor.Actor, user *storage.User, request Request) (Created,
	error) {
	if err := role.Require(by, role.ToManageUsers...); err != nil {
		return Created{}, err
	}
	created, api, err := s.newKey(ctx, request)
	if err != nil {
		return Created{}, err
	}
	created.UserID, created.SecondFactor = user.ID, true
	hasFactor, err := s.DB.Factors().Any(ctx, user.ID)
	subject, subjectErr := s.Sessions.SubjectOf(ctx, user)
	if err = cmp.Or(err, subjectErr); err != nil {
		return Created{}, err
	}
	err = s.Sessions.CheckAPIKeyPolicy(ctx, subject, created.APIKey, hasFactor, api)
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Unavailable {
		return Created{}, refusal.New(refusal.Conflict, "The key would not work for this user: "+refused.Message)
	} else if err != nil {
		return Created{}, err
	}
	return created, s.Accounts.Manage(ctx, by, user.ID,
		func(ctx context.Context, tx storage.Handle, locked *storage.User) error {
			if locked.Disabled {
				return account.ErrDisabled
			}
			// The operator has the key, so it must not gain the roles that an upstream gives the account later.
			if err := account.RecordOperatorAccess(ctx, tx, locked, by, created.CreatedAt); err != nil {
				return err
			}
			return insert(ctx, tx, created.APIKey)
		})
}

// CreateForOrg makes a key for the organisation with an ID or a slug. The key depends on no member.
func (s *Service) CreateForOrg(ctx context.Context, by actor.Actor, reference string, request Request) (Created,
	error) {
	created, _, err := s.newKey(ctx, request)
	if err != nil {
		return Created{}, err
	}
	return created, org.Change(ctx, s.DB, by, reference, org.AsOperator,
		func(ctx context.Context, tx storage.Handle, access org.Access) error {
			created.OrgID = access.Org.ID
			return insert(ctx, tx, created.APIKey)
		})
}

// RevokeOfUser revokes one of a user's own keys.
func (s *Service) RevokeOfUser(ctx context.Context, by actor.Actor, userID int64, id string) error {
	if err := role.Require(by, role.ToManageUsers...); err != nil {
		return err
	}
	return s.Accounts.Manage(ctx, by, userID, func(ctx context.Context, tx storage.Handle, _ *storage.User) error {
		return revoke(ctx, tx, Owner{UserID: userID}, id)
	})
}

// Revoke revokes the key with an ID, whoever owns it.
func (s *Service) Revoke(ctx context.Context, by actor.Actor, id string) error {
	if !idPattern.MatchString(id) {
		return errNoKey
	}
	switch found, err := s.DB.APIKeys().Find(ctx, storage.APIKeyMatch{ID: id}); {
	case len(found) == 0:
		return cmp.Or(err, error(errNoKey))
	case found[0].OrgID != "":
		return s.RevokeInOrg(ctx, by, found[0].OrgID, id)
	default:
		return s.RevokeOfUser(ctx, by, found[0].UserID, id)
	}
}
