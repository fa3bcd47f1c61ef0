// Package userdata collects what Latchkey stores about one user, so that they can download it.
package userdata

import (
	"context"
	"math"
	"slices"

	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

// maxEvents limits the audit events in an export.
const maxEvents = 10_000

// privateDetails are the events whose detail is an operator's note, or a stranger's ID at an upstream.
var privateDetails = []audit.Action{audit.ImpersonationRequested, audit.ImpersonationStarted, audit.IdentityLinkRefused}

type Service struct {
	DB       *storage.DB
	Consents *consent.Service
	Throttle *throttle.Limiter
}

// Export has rows with secrets and hashes, which its reader must leave out.
type Export struct {
	User        *storage.User
	HasTOTP     bool
	Passkeys    []*storage.Passkey
	Identities  []*storage.LinkedIdentity
	Memberships []*storage.Membership
	Provisioned []*storage.SCIMUser
	Sessions    []*storage.Session
	Apps        []consent.App
	APIKeys     []*storage.APIKey
	// Events are those about the user, newest first. MoreEvents is set if older ones were left out.
	Events     []*storage.AuditEvent
	MoreEvents bool
}

// Export reads what is stored about the signed-in user, and records that in the audit log.
func (s *Service) Export(ctx context.Context, user *storage.User) (*Export, error) {
	if err := caller.From(ctx).Actor.RequireSelf(); err != nil {
		return nil, err
	}
	err := s.Throttle.DataExports(user.ID).Consume(ctx, s.DB, func(ctx context.Context, tx storage.Handle) error {
		return audit.Record(ctx, tx, audit.Event{Action: audit.UserDataExported, UserID: user.ID})
	})
	e := &Export{User: user}
	for _, read := range []func(){
		func() { e.HasTOTP, err = s.DB.Factors().HasTOTP(ctx, user.ID) },
		func() { e.Passkeys, err = s.DB.Passkeys().OfUser(ctx, user.ID) },
		func() { e.Identities, err = s.DB.Identities().OfUser(ctx, user.ID) },
		func() { e.Memberships, err = s.DB.Members().OfUser(ctx, user.ID, "", math.MaxInt32) },
		func() { e.Provisioned, err = s.DB.SCIMUsers().OfUser(ctx, user.ID) },
		func() { e.Sessions, err = s.DB.Sessions().OfUser(ctx, user.ID, storage.MaxPage) },
		func() { e.Apps, err = s.Consents.Apps(ctx, user.ID) },
		func() { e.APIKeys, err = s.DB.APIKeys().Find(ctx, storage.APIKeyMatch{UserID: user.ID}) },
		func() {
			var next int64
			e.Events, next, err = s.DB.AuditEvents().List(ctx, storage.AuditFilter{UserID: user.ID, Limit: maxEvents})
			e.MoreEvents = next != 0
		},
	} {
		if err == nil {
			read()
		}
	}
	e.removeOtherPeople()
	return e, err
}

// removeOtherPeople clears what the user's rows say about someone else.
func (e *Export) removeOtherPeople() {
	for _, event := range e.Events {
		if event.ActorType != "" && event.ActorID != event.UserID {
			event.Address = ""
		}
		if slices.Contains(privateDetails, audit.Action(event.Action)) {
			event.Detail = ""
		}
	}
}
