// Package session opens, rotates, checks and ends sessions, for first-party
// and third-party apps alike.
//
// A session is one row with a generation number, and its refresh token names
// a generation:
//
//	Open ──▶ generation 1 ──Rotate──▶ generation 2 ──Rotate──▶ …
//	              a token of an older generation ends the session,
//	              unless it is the one just spent and the grace window is open
//
// An ended session's row is deleted, and its tokens fail with it.
package session

import (
	"context"
	"log/slog"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/storage"
)

// Service holds the rules for sessions.
type Service struct {
	DB        *storage.DB
	Tokens    *token.Codec
	Roles     *role.Resolver
	Clients   *client.Registry
	Factors   *mfa.Service
	Upstreams *upstream.Service
	Metrics   *metrics.Metrics
	Log       *slog.Logger

	// MaxAge is how long a session can be kept alive by refreshing.
	MaxAge time.Duration
	// BrowserLife is how long a sign-in on the hosted pages lasts.
	BrowserLife time.Duration
	// RequireVerifiedEmail bars users who have not followed their mailed link.
	RequireVerifiedEmail bool
	MFA                  MFAMode
	// RecheckEvery is how long a sign-in or an access token counts before its upstream is asked again.
	RecheckEvery time.Duration

	policies storage.Cache[*accessPolicy]
	rechecks schedule
	endings  storage.SharedTx[ending]
	signOuts storage.SharedTx[leaving]
	openings storage.SharedTx[*opening]
}

// Policy is how one client's sessions behave, and what their next token is asked for.
type Policy struct {
	ClientID  string
	AccessTTL time.Duration
	// RefreshTTL is zero for a client that gets no refresh token.
	RefreshTTL time.Duration
	Grace      time.Duration
	Request
}

// Subject is a user with what they may do now.
type Subject struct {
	User        *storage.User
	Permissions []string
	catalog     *role.Catalog
}

func (s *Service) subject(ctx context.Context, h storage.Handle, user *storage.User) (Subject, error) {
	catalog, err := s.Roles.For(ctx, h, user)
	if err != nil {
		return Subject{}, err
	}
	return newSubject(user, catalog), nil
}

func newSubject(user *storage.User, catalog *role.Catalog) Subject {
	return Subject{User: user, Permissions: catalog.Permissions(user.Roles...), catalog: catalog}
}

// Actor returns the user as the one who is acting.
func (h Subject) Actor() actor.Actor { return actor.User(h.User.ID, h.Permissions) }

// Administers reports whether the user has any of the server's own permissions.
func (h Subject) Administers() bool { return role.Administers(h.Permissions) }
