// Package join makes members of users whom nobody has added or invited. It is apart from package org so that package
// account can call it.
package join

import (
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

// Role is the role with which a user joins.
const Role = "member"

// Once makes a user a member, unless they are or ever were one. A removal therefore lasts until someone adds or invites
// them again.
func Once(ctx context.Context, tx storage.Handle, orgID string, userID int64) error {
	member, event := NewMember{OrgID: orgID, UserID: userID}.rows()
	if added, err := tx.Members().PutIfNeverMember(ctx, member); !added {
		return err
	}
	return audit.Record(ctx, tx, event)
}

// NewMember is a user who joins an organisation.
type NewMember struct {
	OrgID  string
	UserID int64
	// By overrides the context's caller, in a transaction that serves a batch of requests.
	By *caller.Caller
}

func (m NewMember) rows() (*storage.Member, audit.Event) {
	now := storage.Now()
	member := &storage.Member{
		OrgID: m.OrgID, UserID: m.UserID, Roles: storage.WordList{Role}, Revision: int64(now), CreatedAt: now,
	}
	return member, audit.Event{Action: audit.OrgMemberAdded, OrgID: m.OrgID, UserID: m.UserID, Detail: Role, By: m.By}
}

// NewUsers is Once for any number of users whom the transaction has created.
func NewUsers(ctx context.Context, tx storage.Handle, joining []NewMember) error {
	members, events := make([]*storage.Member, len(joining)), make([]audit.Event, len(joining))
	for i, member := range joining {
		members[i], events[i] = member.rows()
	}
	if err := tx.Members().Insert(ctx, members); err != nil {
		return err
	}
	return audit.Record(ctx, tx, events...)
}

// ByDomain is Once for the organisation that has the domain of a row-locked user's email address, if it has AutoJoin.
// An address counts only if it is proved, and not just shown as verified on an untrusted provider's word.
func ByDomain(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if !user.EmailVerified {
		return nil
	}
	org, err := tx.OrgDomains().Owner(ctx, connector.NormalizedDomainOf(user.Email))
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	} else if err != nil || !org.AutoJoin {
		return err
	}
	if own, err := tx.Ownerships().Get(ctx, user); err != nil || own.ProvedBy == storage.ProvedByNobody {
		return err
	}
	if doubtful, err := HasDoubtfulPasskey(ctx, tx, user, ""); err != nil || doubtful {
		return err
	}
	return Once(ctx, tx, org.ID, user.ID)
}

// HasDoubtfulPasskey reports whether whoever created an account may still sign in to it, and so would share a new
// membership. A takeover by mail removes no passkey from an account that was shown as verified, and marks the account
// as prepared instead. usedID is the passkey with which the user has signed in, or "".
func HasDoubtfulPasskey(ctx context.Context, h storage.Handle, user *storage.User, usedID string) (bool, error) {
	own, err := h.Ownerships().Get(ctx, user)
	if err != nil || !own.PreparedByCreator(user) {
		return false, err
	}
	passkeys, err := h.Passkeys().OfUser(ctx, user.ID)
	return slices.ContainsFunc(passkeys, func(passkey *storage.Passkey) bool { return passkey.ID != usedID }), err
}
