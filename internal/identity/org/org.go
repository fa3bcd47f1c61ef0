// Package org manages organisations, their members and the roles that members can have. An organisation's admins are
// strangers to everything outside it, so every function takes the actor and calls Authorize.
package org

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

const (
	maxSlug = 63
	maxName = 100
)

var (
	slugPattern = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?$`)

	errSlugTaken = &refusal.Error{
		Code: refusal.Conflict, Message: slugTaken.String(), Text: slugTaken,
		Taken: refusal.Field{Name: "slug", Problem: slugTaken.String(), Text: slugTaken},
	}
	slugTaken = i18n.T("error.org.slug_taken")
)

type Service struct {
	DB *storage.DB
	// UpdateUpstreams ends the sessions that an organisation's upstreams may no longer have, after it has been deleted
	// or its domains have changed. It gets those upstreams as they were before.
	UpdateUpstreams func(ctx context.Context, before []*storage.OrgUpstream) error
}

// IsSlug reports whether a text can be an organisation's slug. A UUID cannot, because it could be another one's ID.
func IsSlug(text string) bool { return IsReference(text) && uuid.Validate(text) != nil }

// IsReference reports whether a text can be an organisation's ID or slug. Check this before it reaches a query.
func IsReference(text string) bool { return len(text) <= maxSlug && slugPattern.MatchString(text) }

// Create creates an organisation without members, for an operator.
func (s *Service) Create(ctx context.Context, by actor.Actor, changes Changes) (org *storage.Org, err error) {
	if err := cmp.Or(requireOperator(by), changes.requireMayAddDomains(by, nil)); err != nil {
		return nil, err
	}
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		org, err = insert(ctx, tx, changes)
		return err
	})
	return org, err
}

func insert(ctx context.Context, tx storage.Handle, changes Changes) (*storage.Org, error) {
	now := storage.Now()
	org := &storage.Org{ID: uuid.NewString(), CreatedAt: now, UpdatedAt: now}
	if err := changes.apply(org); err != nil {
		return nil, err
	}
	if err := tx.Orgs().Insert(ctx, org); errors.Is(err, storage.ErrDuplicate) {
		return nil, errSlugTaken
	} else if err != nil {
		return nil, err
	}
	if err := audit.Record(ctx, tx,
		audit.Event{Action: audit.OrgCreated, OrgID: org.ID, Detail: org.Slug}); err != nil {
		return nil, err
	}
	return org, saveDomains(ctx, tx, org, nil)
}

// List returns a page of all organisations whose slugs start with a prefix, and the next page's cursor or "".
func (s *Service) List(
	ctx context.Context, by actor.Actor, prefix, cursor string, size int,
) (orgs []*storage.Org, next string, err error) {
	if err := requireOperator(by); err != nil {
		return nil, "", err
	}
	if err := cmp.Or(checkCursor(cursor), checkPageSize(size)); err != nil {
		return nil, "", err
	}
	if prefix = strings.ToLower(prefix); prefix != "" && !IsReference(prefix) && !IsReference(prefix+"a") {
		return nil, "", nil
	}
	orgs, err = s.DB.Orgs().After(ctx, prefix, cursor, size+1)
	if len(orgs) > size {
		return orgs[:size], orgs[size-1].Slug, err
	}
	return orgs, "", err
}

// IDOf returns the ID of the organisation with a slug, or "" for "". It accepts any ID, because the audit log keeps the
// events of a deleted organisation. The caller must check that the actor may know which slugs exist.
func (s *Service) IDOf(ctx context.Context, reference string) (string, error) {
	if reference == "" {
		return "", nil
	}
	if id, err := uuid.Parse(reference); err == nil {
		return id.String(), nil
	}
	access, err := s.Authorize(ctx, actor.Server, reference, AsOperator)
	if err != nil {
		return "", err
	}
	return access.Org.ID, nil
}

func checkCursor(cursor string) error {
	if cursor != "" && !IsReference(cursor) {
		return refusal.InvalidInput("cursor", i18n.T("error.org.bad_cursor"))
	}
	return nil
}

// Delete deletes an organisation with its memberships, clients and upstreams, for an operator.
// The members keep their accounts.
func (s *Service) Delete(ctx context.Context, by actor.Actor, reference string) error {
	var upstreams []*storage.OrgUpstream
	var hadClients bool
	err := s.change(ctx, by, reference, AsOperator,
		func(ctx context.Context, tx storage.Handle, access Access) (err error) {
			org := access.Org
			if upstreams, err = tx.OrgUpstreams().Find(ctx, storage.OrgUpstreamMatch{OrgID: org.ID}); err != nil {
				return err
			}
			if hadClients, err = deleteClients(ctx, tx, org.ID); err != nil {
				return err
			}
			if _, err := revocation.APIKeys(ctx, tx, storage.APIKeyMatch{OrgID: org.ID}); err != nil {
				return err
			}
			if err := revokeAll(ctx, tx, storage.MemberMatch{OrgID: org.ID}); err != nil {
				return err
			}
			if err := tx.Orgs().Delete(ctx, org.ID); err != nil {
				return err
			}
			return audit.Record(ctx, tx, audit.Event{Action: audit.OrgDeleted, OrgID: org.ID, Detail: org.Slug})
		})
	if err != nil {
		return err
	}
	if hadClients {
		s.DB.AwaitCaches()
	}
	return s.UpdateUpstreams(ctx, upstreams)
}

// revokeAll revokes the matching tokens of one organisation, after those that are being issued have been committed.
func revokeAll(ctx context.Context, tx storage.Handle, match storage.MemberMatch) error {
	if err := tx.Members().LockAll(ctx, match.OrgID); err != nil {
		return err
	}
	if match.Failing == nil { // Failing selects sessions, and a key has none.
		if err := revocation.OlderAPIKeyTokens(ctx, tx, match.OrgID); err != nil {
			return err
		}
	}
	return revocation.OrgTokens(ctx, tx, match)
}
