//go:build unix

package database_test

import (
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

// fillDisk fills the disk under the primary's tables, until a write has failed on every replica.
func (s *soak) fillDisk(bystander harness.Account) {
	free := s.primary.FillDisk(s.t)
	free() // FillDisk may have restarted Postgres, and the replicas must first recover from that.
	live, ended := s.login(bystander), s.login(bystander)
	s.send(logoutRequest(ended), 0)
	faults := func(server *harness.Server) float64 {
		return server.Metrics(s.t).Sum(s.t, "latchkey_job_failures_total", `task="disk"`)
	}
	var before []float64
	for _, server := range s.servers() {
		awaitReadiness(s.t, server, http.StatusOK)
		before = append(before, faults(server))
	}

	defer s.primary.FillDisk(s.t)()
	for _, server := range s.servers() {
		logInUntilRefused(s.t, server, bystander)
	}
	for i, server := range s.servers() {
		harness.Eventually(s.t, "the replica reports the disk", func() bool { return faults(server) > before[i]+1 })
		server.Get(s.t, "/readyz").Want(s.t, http.StatusOK)
		server.Me(s.t, live.AccessToken).Want(s.t, http.StatusOK)
		expect.Unauthorized(s.t, server.Me(s.t, ended.AccessToken))
	}
}

// partition drops all traffic between one replica and Postgres, at the worst moment: one of the replica's transactions
// holds the lock that every logout needs, and has not yet committed. Postgres is not told that the replica is gone.
func (s *soak) partition(replica int, bystander harness.Account) {
	link := harness.NewLink(s.t, s.primary.URL)
	s.replace(replica, func() {}, harness.Env{"DATABASE_URL": link.URL})
	cutOff, others := s.replicas[replica].Load(), slices.Delete(s.servers(), replica, replica+1)
	live, ended, interrupted := s.login(bystander), s.login(s.signUp()), s.login(s.signUp())
	cutOff.Me(s.t, ended.AccessToken).Want(s.t, http.StatusOK) // Whatever the replica caches, it now has.

	var logouts sync.WaitGroup
	defer logouts.Wait()
	var answered atomic.Int64
	logOut := func(server *harness.Server, tokens harness.Tokens, status int) {
		logouts.Go(func() {
			defer answered.Add(1)
			if response, err := server.Try(logoutRequest(tokens)); err != nil || response.Status != status {
				s.t.Errorf("%v (%v); want %d", response, err, status)
			}
		})
	}
	link.SilenceAfter(`INSERT INTO "revocations"`)
	logOut(cutOff, interrupted, http.StatusServiceUnavailable)
	harness.Eventually(s.t, "the replica is cut off", link.IsSilent)
	logOut(others[0], ended, http.StatusOK)
	s.checkBystander(bystander, others, func() bool { return answered.Load() == 2 })
	for _, request := range []harness.Request{
		{Path: "/readyz"}, {Path: "/api/auth/me", Bearer: ended.AccessToken},
		harness.RefreshRequest(ended.RefreshToken), s.api.Introspect(ended.AccessToken),
	} {
		cutOff.Do(s.t, request).Want(s.t, http.StatusServiceUnavailable)
	}

	link.Restore()
	awaitReadiness(s.t, cutOff, http.StatusOK)
	expect.Unauthorized(s.t, cutOff.Me(s.t, ended.AccessToken))
	cutOff.Rotate(s.t, live.RefreshToken)
	s.replace(replica, link.Cut, harness.Env{"DATABASE_URL": s.site.Env["DATABASE_URL"]})
}
