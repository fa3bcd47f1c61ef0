package session_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// replica holds the services of one server, and the policy that its calls use.
type replica struct {
	*session.Service
	t        *testing.T
	accounts *account.Service
	policy   session.Policy
}

func newReplica(t *testing.T, db *storage.DB) *replica {
	t.Helper()
	vault, err := keys.OpenVault(t.Context(), db, strings.Repeat("s", 32))
	must.Succeed(t, err)
	ring, m := keys.NewRing(db, vault), metrics.New()
	must.Succeed(t,
		ring.Prepare(t.Context(), keys.Requirement{Algorithm: keys.ES256}, keys.Requirement{Algorithm: keys.RS256},
			keys.Requirement{Algorithm: keys.HS256}))
	return &replica{
		t: t,
		Service: &session.Service{
			DB: db, Tokens: &token.Codec{Ring: ring, Issuer: "https://id.example.com", Algorithm: keys.ES256},
			Roles: new(role.Resolver), Clients: client.NewRegistry(db), Metrics: m,
			Log: slog.New(slog.DiscardHandler), MaxAge: 24 * time.Hour, Factors: &mfa.Service{DB: db, Vault: vault},
		},
		accounts: &account.Service{Directory: &upstream.Service{DB: db}, Registrar: &account.Registrar{
			Manager: &account.Manager{
				DB: db, Hasher: password.NewHasher(bcrypt.MinCost, 2, m), Metrics: m, DefaultRole: role.User,
			},
			Throttle:         &throttle.Limiter{Digest: vault.Digest},
			SendVerification: func(context.Context, storage.Handle, *storage.User) error { return nil },
		}},
		policy: session.Policy{
			ClientID: client.ReservedPrefix + "standard", AccessTTL: time.Minute, RefreshTTL: time.Hour,
		},
	}
}

func each(t *testing.T, test func(t *testing.T, r *replica)) {
	t.Helper()
	opened.Each(t, func(t *testing.T, db *storage.DB) { test(t, newReplica(t, db)) })
}

// awaitBlocked returns once a call in another goroutine waits for a lock in Postgres.
// It fails the test if that call sends its result instead.
func awaitBlocked(t *testing.T, database testdb.Database, result <-chan error) {
	t.Helper()
	const blocked = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
	for len(opened.Column(t, database, blocked)) == 0 {
		select {
		case err := <-result:
			t.Fatalf("the call returned (error: %v) before it was seen waiting for a lock", err)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// tokenPair holds the tokens of one response.
type tokenPair struct{ access, refresh string }

func (r *replica) register() *account.Authentication {
	r.t.Helper()
	authentication, err := r.accounts.Register(r.t.Context(), account.Signup{
		Profile: account.Profile{Email: token.NewID() + "@example.com"}, Password: "correct horse",
	})
	must.Succeed(r.t, err)
	return authentication
}

func (r *replica) open(authentication *account.Authentication) (tokenPair, error) {
	return tokens(r.Open(r.t.Context(), authentication, r.policy, nil, []string{"api"}))
}

func (r *replica) logIn(authentication *account.Authentication) tokenPair {
	r.t.Helper()
	issued, err := r.open(authentication)
	must.Succeed(r.t, err)
	return issued
}

func (r *replica) rotate(held tokenPair) (tokenPair, error) {
	claims, err := r.Tokens.ReadRefresh(r.t.Context(), held.refresh)
	if err != nil {
		return tokenPair{}, err
	}
	return tokens(r.Rotate(r.t.Context(), claims, r.policy))
}

func (r *replica) rotated(held tokenPair) tokenPair {
	r.t.Helper()
	next, err := r.rotate(held)
	must.Succeed(r.t, err)
	return next
}

func (r *replica) claims(held tokenPair) *token.Access {
	r.t.Helper()
	claims, err := r.Tokens.ReadAccess(r.t.Context(), held.access)
	must.Succeed(r.t, err)
	return claims
}

func (r *replica) check(held tokenPair) error {
	r.t.Helper()
	_, err := r.Check(r.t.Context(), r.claims(held))
	return err
}

func (r *replica) wantNoRefresh(held tokenPair) {
	r.t.Helper()
	_, err := r.rotate(held)
	must.BeRefused(r.t, err, refusal.RefreshInvalid)
}

func (r *replica) wantEnded(held tokenPair) {
	r.t.Helper()
	must.BeRefused(r.t, r.check(held), refusal.TokenInvalid)
	r.wantNoRefresh(held)
}

// editSession changes a session's row, to simulate the passing of time.
func (r *replica) editSession(held tokenPair, column string, edit func(*storage.Session)) {
	r.t.Helper()
	row, err := r.DB.Sessions().ByID(r.t.Context(), r.claims(held).SessionID)
	must.Succeed(r.t, err)
	edit(row)
	must.Succeed(r.t, r.DB.Sessions().Update(r.t.Context(), row, column))
}

func tokens(grant *session.IssuedSession, err error) (tokenPair, error) {
	if err != nil {
		return tokenPair{}, err
	}
	access, accessErr := grant.AccessToken()
	refresh, refreshErr := grant.RefreshToken()
	return tokenPair{access, refresh}, errors.Join(accessErr, refreshErr)
}
