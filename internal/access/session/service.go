// Package session opens, rotates, checks and ends sessions, for first-party and third-party apps alike.
//
// A session is one row with a generation number, and its refresh token names a generation:
//
//	Open ──▶ generation 1 ──Rotate──▶ generation 2 ──Rotate──▶ …
//	              a token of an older generation ends the session,
//	              unless it is the one just consumed and the grace window is open
//
// An ended session's row is deleted, and its tokens fail with it.
package session

import (
	"context"
	"log/slog"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/flight"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/storage"
)

type Service struct {
	DB        *storage.DB
	Tokens    *token.Codec
	Roles     *role.Resolver
	Clients   *client.Registry
	Factors   *mfa.Service
	Upstreams *upstream.Service
	Hooks     *hook.Runner
	Metrics   *metrics.Metrics
	Log       *slog.Logger

	// MaxAge is the longest that refreshing can keep a session alive.
	MaxAge time.Duration
	// BrowserSessionTTL is the lifetime of a browser session.
	BrowserSessionTTL time.Duration
	// RequireVerifiedEmail refuses users who have not verified their email address.
	RequireVerifiedEmail bool
	MFA                  MFAMode
	Terms                account.Terms
	// RememberMFA is how long a remembered browser is not asked for a code. Zero means that none is remembered.
	RememberMFA time.Duration
	// NewDeviceMail mails a notice at a sign-in from a new browser.
	NewDeviceMail bool
	// FirstPartyApp has the custom claims of the JSON APIs' tokens. It may be nil.
	FirstPartyApp *storage.Client
	// Impersonation lets those with the permission sign in as another user.
	Impersonation bool
	// RecheckEvery is how long a browser session or an access token is valid before its upstream is asked again.
	RecheckEvery time.Duration

	policies       storage.Cache[*accessPolicy]
	rechecks       flight.Schedule
	lastUses       flight.Schedule
	revokeBatches  storage.SharedTx[revokeRequest]
	signOutBatches storage.SharedTx[signOutRequest]
	openBatches    storage.SharedTx[*openRequest]
}

// Policy holds the token lifetimes of one client's sessions, and the request for the next token.
type Policy struct {
	ClientID  string
	AccessTTL time.Duration
	// RefreshTTL is zero for a client that gets no refresh token.
	RefreshTTL time.Duration
	Grace      time.Duration
	Request
}

// Subject is a user with their current permissions.
type Subject struct {
	User        *storage.User
	Permissions []string
	// ServerPermissions is what the user may do in Latchkey itself.
	ServerPermissions []string
	// Membership is set if the token is for an organisation.
	Membership *storage.Membership
	// Impersonator is set, with their current permissions, if someone else has signed in as the user.
	Impersonator *actor.Actor
	catalog      *role.Catalog
}

func (s *Service) subject(ctx context.Context, h storage.Handle, user *storage.User) (Subject, error) {
	catalog, err := s.Roles.For(ctx, h, user)
	if err != nil {
		return Subject{}, err
	}
	return newSubject(user, catalog), nil
}

func newSubject(user *storage.User, catalog *role.Catalog) Subject {
	return Subject{
		User: user, Permissions: catalog.Permissions(user.Roles...), catalog: catalog,
		ServerPermissions: catalog.ServerPermissions(user.Roles...),
	}
}

// FirstPartyIdentity returns the user claims of a first-party token, which has no scope.
func (s Subject) FirstPartyIdentity() token.Identity {
	source := token.Source{User: s.User, Permissions: s.Permissions}
	return source.Identity(token.ClaimsOf(token.FirstPartyScopes)...)
}

func (s Subject) Actor() actor.Actor {
	user := actor.User(s.User.ID, s.ServerPermissions).AtVersion(s.User.PermissionsVersion)
	if s.Impersonator != nil {
		return user.ImpersonatedBy(*s.Impersonator)
	}
	return user
}

// HasServerPermission reports whether the user has any of the server's own permissions.
func (s Subject) HasServerPermission() bool { return len(s.ServerPermissions) > 0 }
