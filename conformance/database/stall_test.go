package database_test

import (
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const (
	// stuckCallers is three times the size of the pool.
	stuckCallers = 48
	// waitingShare is how many of the 16 connections may wait for a lock.
	waitingShare = 12

	holdPermissionsLock = "UPDATE counters SET value = value WHERE name = 'rights'"
)

// stall is a server on which some requests wait for a lock, and a user who does not need that lock.
type stall struct {
	fixture.OpenID
	bystander harness.Person
}

func newStall(t *testing.T) stall {
	t.Helper()
	o := fixture.NewOpenID(t, harness.Postgres(t), harness.Env{
		"LATCHKEY_RATE_LOGIN": "1000/15m", "LATCHKEY_RATE_ACCOUNT": "1000/1h", "LATCHKEY_RATE_REGISTER": "1000/1h",
	})
	return stall{o, o.NewPerson(t)}
}

// hold runs a statement in a transaction that stays open until release is called.
func (s stall) hold(t *testing.T, statement string) (release func()) {
	t.Helper()
	conn := connectTo(t, s.Site.DB.Inside(""), "BEGIN", statement)
	return func() {
		_, err := conn.Exec(t.Context(), "ROLLBACK")
		must.Succeed(t, err)
	}
}

func (s stall) lockWaiters(t *testing.T) int {
	t.Helper()
	return len(s.Site.SQL(t, "SELECT 1 FROM pg_stat_activity "+
		"WHERE datname = current_database() AND wait_event_type = 'Lock'"))
}

// wantOnlyTheseWait keeps stuckCallers sending a request that needs the held lock. Each of them must get 503, while the
// bystander's requests all succeed.
func (s stall) wantOnlyTheseWait(t *testing.T, request func(caller int) harness.Request) {
	t.Helper()
	others := s.lockWaiters(t) // such as an import that the test has stopped
	var callers sync.WaitGroup
	var refused atomic.Int64
	var stop atomic.Bool
	defer callers.Wait()
	defer stop.Store(true)
	for caller := range stuckCallers {
		callers.Go(func() {
			for !stop.Load() {
				response, err := s.Try(request(caller))
				if err != nil || response.Status != http.StatusServiceUnavailable ||
					response.Header.Get("Retry-After") == "" {
					t.Errorf("a request that needs the lock: %v, %v", response, err)
					return
				}
				refused.Add(1)
			}
		})
	}
	harness.Eventually(t, "the requests have met the lock", func() bool { return s.lockWaiters(t) > others })
	for range 3 {
		if waiters := s.lockWaiters(t) - others; waiters > waitingShare {
			t.Errorf("%d connections wait for a lock", waiters)
		}
		s.useAsBystander(t)
	}
	stop.Store(true)
	callers.Wait()
	metrics := s.Metrics(t)
	if refused.Load() < stuckCallers || metrics.Sum(t, "latchkey_db_lock_waits_total") == 0 ||
		metrics.Sum(t, "latchkey_db_lock_timeouts_total") == 0 {
		t.Errorf("%d requests were refused, and the metrics must count them:\n%s", refused.Load(), metrics)
	}
}

func (s stall) useAsBystander(t *testing.T) {
	t.Helper()
	s.Get(t, "/readyz").Want(t, http.StatusOK)
	tokens := s.Rotate(t, s.SignIn(t, s.bystander.Account).RefreshToken)
	s.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
	s.Logout(t, tokens.AccessToken, tokens.RefreshToken).Want(t, http.StatusOK)
	s.Obtain(t, s.SignedInVisitor(t, s.bystander.Account), s.App)
	s.Admin.Must(t, "PATCH "+s.bystander.AdminPath(), map[string]string{"name": harness.NewAccount().Username})
}

func TestALockedUserDelaysNobodyElse(t *testing.T) {
	s := newStall(t)
	locked := s.NewPerson(t)
	release := s.hold(t, "SELECT 1 FROM users WHERE id = "+locked.ID()+" FOR UPDATE")
	// A change of the locked user's roles must not keep the permissions lock from the bystander's change.
	requests := []harness.Request{
		passwordLogin(locked.Account), passwordLogin(locked.Account),
		s.Admin.Request("PUT "+locked.AdminPath()+"/roles", fixture.RolesBody("guest")),
	}
	s.wantOnlyTheseWait(t, func(caller int) harness.Request { return requests[caller%len(requests)] })
	s.Admin.Must(t, "PUT "+s.bystander.AdminPath()+"/roles", fixture.RolesBody("guest"))
	release()
	s.SignIn(t, locked.Account)
}

func TestAnImportDelaysOnlyRegistrations(t *testing.T) {
	s := newStall(t)
	// The import stops at this lock when it has taken all of its own, as if it had a million users to store.
	release := s.hold(t, "LOCK TABLE user_roles IN SHARE MODE")
	imported := make(chan harness.Result)
	go func() { imported <- fixture.ImportText(t, s.Site, "email\nimported@example.com\n") }()
	harness.Eventually(t, "the import is storing", func() bool { return s.lockWaiters(t) == 1 })
	s.wantOnlyTheseWait(t, func(int) harness.Request {
		return harness.Request{Path: "/api/auth/register", JSON: harness.NewAccount()}
	})
	release()
	(<-imported).WantSuccess(t)
	s.SignUp(t)
	expect.Equal(t, "users", s.Site.Count(t, "users"), 4)
}

func TestTheHeldPermissionsLockDelaysOnlyChangesOfPermissions(t *testing.T) {
	s := newStall(t)
	release := s.hold(t, holdPermissionsLock)
	setRole := func(caller int) harness.Request {
		return s.Admin.Request("PUT /api/admin/roles/role-"+strconv.Itoa(caller), fixture.PermissionsBody("doc:read"))
	}
	s.wantOnlyTheseWait(t, setRole)
	release()
	s.Do(t, setRole(0)).Want(t, http.StatusOK)
}

func TestOnlyAChangeOfPermissionsTakesTheirLock(t *testing.T) {
	s := newStall(t)
	const readVersion = "SELECT value FROM counters WHERE name = 'rights'"
	version, user := s.Site.SQL(t, readVersion), s.bystander.AdminPath()
	release := s.hold(t, holdPermissionsLock)

	s.Admin.Must(t, "PATCH "+s.Admin.AdminPath(), map[string]string{"name": "An admin"})
	s.Admin.Must(t, "PATCH "+user, map[string]string{"email": "moved@example.com", "external_id": "7"})
	s.Admin.Must(t, "PATCH "+user, map[string]string{"password": harness.StrongAccount().Password})
	s.Admin.Must(t, "PUT "+user+"/roles", fixture.RolesBody(s.bystander.User.Roles...))
	s.Admin.Must(t, "DELETE "+user+"/sessions", nil)
	s.Site.Run(t, "user", "reset-factors", s.bystander.ID()).WantSuccess(t)
	s.Admin.Must(t, "PATCH "+user, map[string]bool{"disabled": true})
	s.Admin.Must(t, "PATCH "+user, map[string]bool{"disabled": false})
	s.Admin.Must(t, "DELETE "+user, nil)
	s.Admin.Call(t, "POST /api/admin/users", harness.StrongAccount()).Want(t, http.StatusCreated)
	s.Admin.Call(t, "POST /api/admin/upstreams", map[string]string{
		"id": "corp", "type": "oidc", "issuer": "https://corp.test", "client_id": "id", "client_secret": "secret",
	}).Want(t, http.StatusCreated)

	release()
	expect.Equal(t, "the permissions version", s.Site.SQL(t, readVersion), version)
}

// The lock outlasts many attempts, so each request is retried. It must still take effect exactly once.
func TestRequestsThatMeetALockSucceedWhenItIsReleased(t *testing.T) {
	s := newStall(t)
	before := s.Site.Count(t, "sessions")
	release := s.hold(t, "LOCK TABLE audit_events IN SHARE MODE") // Every transaction writes this table last.
	const each = 8
	go func() {
		defer release()
		harness.Eventually(t, "requests have been retried", func() bool {
			return s.Metrics(t).Sum(t, "latchkey_db_lock_waits_total") >= each
		})
	}()
	responses := harness.Together(t, []*harness.Server{s.Server}, 2*each, func(i int) harness.Request {
		if i < each {
			return passwordLogin(s.bystander.Account)
		}
		return s.Admin.Request("POST /api/admin/users",
			map[string]string{"email": fmt.Sprintf("new-%d@example.com", i), "password": s.bystander.Password})
	})
	expect.Statuses(t, responses, map[int]int{http.StatusOK: each, http.StatusCreated: each})
	expect.Equal(t, "new sessions", s.Site.Count(t, "sessions")-before, each)
	expect.Equal(t, "users", s.Site.Count(t, "users"), 2+each)
}
