package org

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// SetupParameter holds a set-up link's token, in the link and in every page that it leads to.
	SetupParameter = "setup"
	// SetupLinkTTL is long enough for a DNS change to be approved and to spread.
	SetupLinkTTL = 7 * 24 * time.Hour

	setupLinks ticket.Kind[setupLinkState] = "set-up link"
)

// ErrBadSetupLink refuses a link that is unknown, expired or replaced, or whose creator could no longer make one.
var ErrBadSetupLink = refusal.Of(refusal.NotFound, i18n.T("error.org.bad_setup_link"))

type setupLinkState struct {
	OrgID string `json:"org"`
	// CreatedBy is 0 for the command line and for a client, which ClientID names.
	CreatedBy int64  `json:"created_by,omitzero"`
	ClientID  string `json:"client_id,omitzero"`
	// Revision is that of the creator's membership, so that a link does not return with an owner who was removed.
	Revision int64 `json:"revision,omitzero"`
}

// SetupLink lets a customer's IT admin, who needs no account, manage an organisation's domains and single sign-on.
type SetupLink struct {
	// Token is set only when the link is created.
	Token     string
	OrgID     string
	ExpiresAt storage.Timestamp
}

// URL has the organisation's ID, so that it outlasts a change of slug.
func (l SetupLink) URL(issuer string) string {
	return issuer + "/orgs/" + l.OrgID + "/sso?" + SetupParameter + "=" + l.Token
}

// setupLinkAlias finds an organisation's one link. No digest of a device's user code has a space.
func setupLinkAlias(orgID string) string { return "set-up link of " + orgID }

// CreateSetupLink returns a new link, which replaces the organisation's earlier one.
func (s *Service) CreateSetupLink(ctx context.Context, by actor.Actor, reference string) (link SetupLink, err error) {
	link.Token = ticket.NewSecret()
	err = s.change(ctx, by, reference, AsOwner, func(ctx context.Context, tx storage.Handle, access Access) error {
		state := setupLinkState{OrgID: access.Org.ID, ClientID: by.ClientID()}
		if state.CreatedBy, _ = by.UserID(); access.Member != nil {
			state.Revision = access.Member.Revision
		}
		stored := setupLinks.New(link.Token, "", SetupLinkTTL, state)
		stored.Alias, link.OrgID, link.ExpiresAt = setupLinkAlias(state.OrgID), state.OrgID, stored.ExpiresAt
		if err := tx.Tickets().DeleteByAlias(ctx, stored.Alias); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
		if err := stored.Insert(ctx, tx); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.OrgSetupLinkCreated, OrgID: state.OrgID})
	})
	return link, err
}

// RevokeSetupLink succeeds even if the organisation has no link.
func (s *Service) RevokeSetupLink(ctx context.Context, by actor.Actor, reference string) error {
	return s.change(ctx, by, reference, AsOwner, func(ctx context.Context, tx storage.Handle, access Access) error {
		if err := tx.Tickets().DeleteByAlias(ctx, setupLinkAlias(access.Org.ID)); errors.Is(err, storage.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.OrgSetupLinkRevoked, OrgID: access.Org.ID})
	})
}

// CurrentSetupLink returns the organisation's link without its token, or nil if it has none that works.
func (s *Service) CurrentSetupLink(ctx context.Context, by actor.Actor, reference string) (*SetupLink, error) {
	access, err := s.Authorize(ctx, by, reference, AsOwner)
	if err != nil {
		return nil, err
	}
	stored, err := setupLinks.FindAlias(ctx, s.DB.Handle, setupLinkAlias(access.Org.ID))
	if err == nil {
		err = s.checkSetupLink(ctx, stored)
	}
	if errors.Is(err, storage.ErrNotFound) || errors.Is(err, ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &SetupLink{OrgID: access.Org.ID, ExpiresAt: stored.ExpiresAt}, nil
}

// OpenSetupLink returns the access that a link's token gives to the organisation with an ID or a slug.
func (s *Service) OpenSetupLink(ctx context.Context, token, reference string) (access Access, err error) {
	stored, err := setupLinks.Find(ctx, s.DB.Handle, token)
	if err == nil {
		err = s.checkSetupLink(ctx, stored)
	}
	if err == nil {
		access, err = s.Authorize(ctx, actor.SetupLink(stored.State.OrgID), reference, AsSSOAdmin)
	}
	if errors.Is(err, storage.ErrNotFound) || errors.Is(err, ErrNotFound) {
		return Access{}, ErrBadSetupLink
	}
	return access, err
}

// checkSetupLink returns ErrNotFound if the link's creator could no longer make one. Otherwise an owner could keep
// their power after their removal.
func (s *Service) checkSetupLink(ctx context.Context, link *ticket.Ticket[setupLinkState]) (err error) {
	creator, state := actor.CommandLine, link.State
	if state.CreatedBy != 0 {
		creator, err = currentActor(ctx, s.DB.Handle, state.CreatedBy, true)
	} else if state.ClientID != "" {
		creator, err = role.ClientActor(ctx, s.DB.Handle, state.ClientID)
	}
	if err != nil {
		return err
	}
	access, err := s.Authorize(ctx, creator, state.OrgID, AsOwner)
	if err == nil && access.Member != nil && access.Member.Revision != state.Revision {
		return ErrNotFound
	}
	return err
}
