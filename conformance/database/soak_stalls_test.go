//go:build unix

package database_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/storage/postgres"
)

const (
	// soakCallers is well above the 16 connections of a replica's pool.
	soakCallers = 40
	// bystanderRounds is the least number of times that a bystander uses each replica during a fault.
	bystanderRounds = 10
	// faultDomain is the email domain of the users that a fault creates for itself.
	faultDomain = "@fault.example.com"
)

// withBystander returns a fault that gets a user of its own, who has no part in the fault. It starts when every replica
// is ready. Such a fault mostly waits, so the crowd slows down meanwhile.
func (s *soak) withBystander(name string, cause func(bystander harness.Account)) fault {
	return fault{name, func() {
		s.slow.Store(true)
		defer s.slow.Store(false)
		for _, server := range s.servers() {
			awaitReadiness(s.t, server, http.StatusOK)
		}
		cause(s.signUp())
		s.site.SQL(s.t, "DELETE FROM users WHERE email LIKE $1", "%"+faultDomain)
	}}
}

func (s *soak) servers() (servers []*harness.Server) {
	for i := range s.replicas {
		servers = append(servers, s.replicas[i].Load())
	}
	return servers
}

func faultAccount() harness.Account {
	account := harness.NewAccount()
	account.Email = account.Username + faultDomain
	return account
}

func (s *soak) signUp() harness.Account {
	account := faultAccount()
	s.send(harness.Request{Path: "/api/auth/register", JSON: account}, http.StatusConflict)
	return account
}

// checkBystander requires the servers to serve a user at the first attempt, again and again until done returns true.
func (s *soak) checkBystander(user harness.Account, servers []*harness.Server, done func() bool) {
	rounds := 0
	harness.Eventually(s.t, "the fault has run its course", func() bool {
		for _, server := range servers {
			server.Get(s.t, "/readyz").Want(s.t, http.StatusOK)
			tokens := server.Rotate(s.t, server.SignIn(s.t, user).RefreshToken)
			server.Me(s.t, tokens.AccessToken).Want(s.t, http.StatusOK)
		}
		if rounds++; rounds >= bystanderRounds {
			time.Sleep(400 * time.Millisecond)
		}
		return s.t.Failed() || rounds >= bystanderRounds && done()
	})
}

// soakStall describes callers who repeat a request that cannot succeed.
type soakStall struct {
	request func(caller int) harness.Request
	status  int
	// pause is a caller's wait between two requests, and length is how long the stall lasts at least.
	pause, length time.Duration
	// end removes whatever the callers are waiting for.
	end func()
}

// waitingFor returns a stall that outlasts a transaction's timeout, and whose callers get 503 until end is called.
func waitingFor(end func(), request func(caller int) harness.Request) soakStall {
	return soakStall{request, http.StatusServiceUnavailable, 500 * time.Millisecond, 6 * time.Second, end}
}

// runStall sends the stall's callers to the first replica, and checks the bystander meanwhile.
func (s *soak) runStall(bystander harness.Account, stall soakStall) {
	var callers sync.WaitGroup
	var refused, over atomic.Bool
	defer func() {
		over.Store(true)
		stall.end()
		callers.Wait()
	}()
	for caller := range soakCallers {
		callers.Go(func() {
			for ; !over.Load(); time.Sleep(stall.pause) {
				response, err := s.replicas[0].Load().Try(stall.request(caller))
				if !over.Load() && !s.t.Failed() && (err != nil || response.Status != stall.status) {
					s.t.Errorf("%v (%v); want %d", response, err, stall.status)
				}
				refused.Store(true)
			}
		})
	}
	began := time.Now()
	s.checkBystander(bystander, s.servers(), func() bool { return refused.Load() && time.Since(began) > stall.length })
}

// lockRows locks the rows that a table and its condition select, as a forgotten transaction would.
func (s *soak) lockRows(rows string) (release func()) {
	conn := connectTo(s.t, s.primary.URL, "BEGIN")
	locked, err := conn.Exec(s.t.Context(), "SELECT 1 FROM "+rows+" FOR UPDATE")
	must.Succeed(s.t, err)
	expect.Equal(s.t, "rows locked in "+rows, locked.RowsAffected(), 1)
	return func() { _ = conn.Close(s.t.Context()) }
}

func (s *soak) lockUser(bystander harness.Account) {
	user := s.signUp()
	release := s.lockRows("users WHERE email = '" + user.Email + "'")
	s.runStall(bystander, waitingFor(release, func(int) harness.Request { return passwordLogin(user) }))
	s.send(passwordLogin(user), 0)
}

func (s *soak) lockPermissions(bystander harness.Account) {
	admin := harness.Person{Tokens: s.login(s.admin)}
	edit := admin.Request("PUT /api/admin/roles/guest", fixture.PermissionsBody(fmt.Sprint("soak:f", s.faults.Load())))
	release := s.lockRows("counters WHERE name = 'rights'")
	s.runStall(bystander, waitingFor(release, func(int) harness.Request { return edit }))
	s.send(edit, 0)
	s.send(logoutRequest(admin.Tokens), 0)
}

// importBesideSignUps makes a small import last as long as a large one. The import takes its locks, and then waits for
// the row of its users' role.
func (s *soak) importBesideSignUps(bystander harness.Account) {
	const users = 200
	file := []string{"email,roles"}
	for range users {
		file = append(file, faultAccount().Email+",moderator")
	}
	before := s.site.Count(s.t, "user_roles WHERE role = 'moderator'")
	var importing sync.WaitGroup
	defer importing.Wait()
	release := s.lockRows("roles WHERE name = 'moderator'")
	defer release()
	var result harness.Result
	importing.Go(func() {
		result = s.site.Exec(s.t, harness.Command{
			Args: []string{"user", "import", "-"}, Stdin: strings.Join(file, "\n"),
		})
	})
	harness.Eventually(s.t, "the import holds its locks", func() bool {
		return s.site.Count(s.t, "pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE '%staged_users%'") > 0
	})
	s.runStall(bystander, waitingFor(release, func(int) harness.Request {
		return harness.Request{Path: "/api/auth/register", JSON: faultAccount()}
	}))
	importing.Wait()
	result.WantSuccess(s.t)
	expect.Equal(s.t, "users imported", s.site.Count(s.t, "user_roles WHERE role = 'moderator'")-before, users)
}

func (s *soak) floodForgotPassword(bystander harness.Account) {
	forgot := func(int) harness.Request { return fixture.ForgotRequest(faultAccount().Email) }
	s.site.SQL(s.t, "DELETE FROM attempts") // An earlier flood's count could expire in the middle of this one.
	harness.Eventually(s.t, "the IP address is over its limit", func() bool {
		response, _ := s.sendWithRetry(forgot(0))
		return response == nil || response.Status == http.StatusTooManyRequests
	})
	// The flood must not need its rate limit's lock. Holding that lock shows this without measuring any time.
	lock := postgres.LockID("mailer/127.0.0.1")
	conn := connectTo(s.t, s.primary.URL, fmt.Sprintf("SELECT pg_advisory_lock(%d)", lock))
	release := func() { _ = conn.Close(s.t.Context()) }
	s.runStall(bystander, soakStall{request: forgot, status: http.StatusTooManyRequests, end: release})
	// The requests below the limit left links that last an hour, which the leak check would take for growth.
	s.site.SQL(s.t, "DELETE FROM links WHERE user_id IS NULL")
}

// hangProvider stops a provider from responding while its users refresh two sessions each.
func (s *soak) hangProvider(bystander harness.Account) {
	provider, id := standin.Start(s.t), fmt.Sprint("corp", s.faults.Load())
	s.site.Run(s.t, append([]string{"upstream", "add", "--id", id, "--type", "oidc", "--issuer", provider.Issuer},
		provider.Flags(s.t)...)...)
	o := fixture.OpenID{Server: s.replicas[0].Load()}
	var sessions []harness.Tokens
	for len(sessions) < soakCallers {
		visitor := o.NewVisitor(s.t)
		away := visitor.Open(s.t, "/login/"+id).Away
		callback, _ := provider.Approve(s.t, away, standin.Person().With(standin.Claims{"email": faultAccount().Email}))
		visitor.Open(s.t, away.Query().Get("redirect_uri")+"?"+callback.Encode()).WantPage(s.t, "/")
		sessions = append(sessions, o.Obtain(s.t, visitor, s.app), o.Obtain(s.t, visitor, s.app))
	}
	hung := make(chan struct{})
	provider.Change(func(q *standin.Quirks) {
		q.Intercept = func(w http.ResponseWriter, _ *http.Request) bool {
			<-hung
			w.WriteHeader(http.StatusGatewayTimeout)
			return true
		}
	})
	resume := func() {
		provider.Change(func(q *standin.Quirks) { q.Intercept = nil })
		close(hung)
	}
	s.runStall(bystander, waitingFor(resume, func(caller int) harness.Request {
		return s.app.Refresh(sessions[caller].RefreshToken)
	}))
	for _, tokens := range sessions { // The outage must have cost nobody their session.
		s.send(s.app.Refresh(tokens.RefreshToken), 0)
	}
	s.site.Run(s.t, "upstream", "delete", id)
}
