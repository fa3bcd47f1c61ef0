package accounts_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// The IP addresses in these tests come from the ranges reserved for documentation, and appear only in a header.

// defaultLimits restores the rate limits that the harness switches off, and makes the test a trusted proxy.
var defaultLimits = harness.Env{
	"LATCHKEY_RATE_LOGIN": "", "LATCHKEY_RATE_ACCOUNT": "", "LATCHKEY_RATE_REGISTER": "",
	"LATCHKEY_TRUSTED_PROXIES": "127.0.0.1",
}

var addressesUsed atomic.Int64

// freshIP returns an IP address in a network that no other request has used.
func freshIP() string { return fmt.Sprintf("2001:db8:ffff:%x::1", addressesUsed.Add(1)) }

// registerFromFreshIP registers an account without counting against the rate limit of another IP address.
func registerFromFreshIP(t *testing.T, s fixture.Stage) harness.Account {
	t.Helper()
	account := harness.StrongAccount()
	s.Server.Do(t, harness.Standard.Register(account).From(freshIP())).Want(t, http.StatusCreated)
	return account
}

// repeat sends a request count times, and requires the same status each time.
func repeat(t *testing.T, s fixture.Stage, count, status int, request harness.Request) {
	t.Helper()
	for range count {
		s.Server.Do(t, request).Want(t, status)
	}
}

// wantRetryAfter requires a 429 whose Retry-After fits a rate limit window that began during the test.
func wantRetryAfter(t *testing.T, response *harness.Response, window time.Duration) *harness.Response {
	t.Helper()
	seconds, err := strconv.Atoi(response.Want(t, http.StatusTooManyRequests).Header.Get("Retry-After"))
	if wait := time.Duration(seconds) * time.Second; err != nil || wait > window || wait < window*2/3 {
		t.Errorf("%s with Retry-After %q; want nearly %v", response, response.Header.Get("Retry-After"), window)
	}
	return response
}

func TestParallelLoginsAndTheRateLimit(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := fixture.NewStage(t, site, harness.Standard, defaultLimits)
		replicas := []*harness.Server{s.Server, site.Start(t, defaultLimits)}
		logins := func(t *testing.T, servers []*harness.Server, account harness.Account,
			address string) []*harness.Response {
			t.Helper()
			return harness.Together(t, servers, 50, func(i int) harness.Request {
				return harness.Dialects[i%len(harness.Dialects)].Login(account).From(address)
			})
		}
		for count := 1; count <= len(replicas); count++ {
			t.Run(fmt.Sprintf("50 wrong passwords on %d servers get five verdicts", count), func(t *testing.T) {
				responses := logins(t, replicas[:count], registerFromFreshIP(t, s).Mistyped(), freshIP())
				expect.Statuses(t, responses, map[int]int{http.StatusUnauthorized: 5, http.StatusTooManyRequests: 45})
			})
		}
		t.Run("50 right passwords succeed with one failure to spare", func(t *testing.T) {
			account, address := registerFromFreshIP(t, s), freshIP()
			repeat(t, s, 4, http.StatusUnauthorized, s.Login(account.Mistyped()).From(address))
			responses := logins(t, replicas, account, address)
			// Logins to one account run one at a time. On a slow machine the last ones get a 503, so retry them.
			for i, response := range responses {
				if response.Status == http.StatusServiceUnavailable {
					responses[i] = s.Server.Do(t, s.Login(account).From(address))
				}
			}
			expect.Statuses(t, responses, map[int]int{http.StatusOK: 50})
			// The successful logins neither raised nor reset the count of failures.
			repeat(t, s, 1, http.StatusUnauthorized, s.Login(account.Mistyped()).From(address))
			repeat(t, s, 1, http.StatusTooManyRequests, s.Login(account).From(address))
		})
		t.Run("50 addresses get twenty verdicts on one account", func(t *testing.T) {
			guess := s.Login(registerFromFreshIP(t, s).Mistyped())
			responses := harness.Together(t, replicas, 50,
				func(int) harness.Request { return guess.From(freshIP()) })
			expect.Statuses(t, responses, map[int]int{http.StatusUnauthorized: 20, http.StatusTooManyRequests: 30})
		})
		t.Run("12 registrations make three accounts", func(t *testing.T) {
			address := freshIP()
			responses := harness.Together(t, replicas, 12, func(i int) harness.Request {
				return harness.Registrars[i%len(harness.Registrars)].Register(harness.StrongAccount()).From(address)
			})
			expect.Statuses(t, responses, map[int]int{http.StatusCreated: 3, http.StatusTooManyRequests: 9})
		})
	})
}

func TestRateLimitPerIPAddress(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", fixture.UserGrants+"--public")
	s := fixture.NewStage(t, site, harness.Standard, defaultLimits)

	type way func(a harness.Account, token string) harness.Request
	ways := map[string]way{
		"password grant": func(a harness.Account, _ string) harness.Request { return app.Password(a) },
		"password change": func(a harness.Account, token string) harness.Request {
			return fixture.ChangePassword(s.Dialect, token, a.Password, "another one")
		},
		"email change": func(a harness.Account, token string) harness.Request {
			body := object{"email": "new-" + a.Email, "password": a.Password}
			return harness.Request{Method: http.MethodPatch, Path: "/api/auth/me", Bearer: token, JSON: body}
		},
	}
	for _, d := range harness.Dialects {
		ways[d.Name] = func(a harness.Account, _ string) harness.Request { return d.Login(a) }
	}
	for name, guess := range ways {
		t.Run("failures at "+name+" close every route", func(t *testing.T) {
			account, address, status := registerFromFreshIP(t, s), freshIP(), http.StatusUnauthorized
			token := s.SignIn(t, s.Server, account)
			if name == "password grant" {
				status = http.StatusBadRequest
			}
			repeat(t, s, 5, status, guess(account.Mistyped(), token).From(address))
			for _, other := range ways {
				wantRetryAfter(t, s.Server.Do(t, other(account, token).From(address)), 15*time.Minute)
			}
			for _, d := range harness.Dialects {
				s.In(d).Refuses(t, d.Login(s.Admin).From(address), http.StatusTooManyRequests, "RATE_LIMIT_EXCEEDED")
			}
			repeat(t, s, 1, http.StatusOK, s.Login(account).From(freshIP()))
		})
	}

	for _, c := range []struct{ name, guesser, same, other string }{
		{"an IPv6 /64", "2001:db8:1:1::1", "2001:db8:1:1:ffff::2", "2001:db8:1:2::1"},
		{"an IPv4 address in any spelling", "192.0.2.1", "[::ffff:192.0.2.1]:4000", "::ffff:192.0.2.2"},
		{
			"the rightmost untrusted hop", "198.51.100.9, 192.0.2.3", "198.51.100.8, 192.0.2.3, 127.0.0.1",
			"192.0.2.3, 198.51.100.9",
		},
	} {
		t.Run(c.name+" is one caller", func(t *testing.T) {
			repeat(t, s, 5, http.StatusUnauthorized, s.Login(harness.StrongAccount()).From(c.guesser))
			repeat(t, s, 1, http.StatusTooManyRequests, s.Login(s.Admin).From(c.same))
			repeat(t, s, 1, http.StatusOK, s.Login(s.Admin).From(c.other))
		})
	}

	t.Run("only accounts made count against registration", func(t *testing.T) {
		address := freshIP()
		repeat(t, s, 3, http.StatusConflict, s.Register(s.Admin).From(address))
		for range 3 {
			repeat(t, s, 1, http.StatusCreated, s.Register(harness.StrongAccount()).From(address))
		}
		for _, d := range harness.Registrars {
			response := wantRetryAfter(t, s.Server.Do(t, d.Register(harness.StrongAccount()).From(address)), time.Hour)
			d.WantRefusal(t, response, http.StatusTooManyRequests, "RATE_LIMIT_EXCEEDED")
		}
		repeat(t, s, 1, http.StatusOK, s.Login(s.Admin).From(address))
	})

	s.Server.Stop(t)
	for text, want := range map[string]int{
		"LATCHKEY_RATE_LOGIN": 1, "LATCHKEY_RATE_REGISTER": 1, "LATCHKEY_RATE_ACCOUNT": 0, "X-Forwarded-For": 0,
	} {
		expect.Equal(t, "log lines with "+text, strings.Count(s.Server.Log(), text), want)
	}
}

func TestForwardedForFromAnUntrustedPeerIsIgnoredAndLoggedOnce(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Standard, harness.Env{"LATCHKEY_RATE_LOGIN": ""})
	for range 5 {
		repeat(t, s, 1, http.StatusUnauthorized, s.Login(s.Admin.Mistyped()).From(freshIP()))
	}
	repeat(t, s, 1, http.StatusTooManyRequests, s.Login(s.Admin).From(freshIP()))
	s.Server.Stop(t)
	expect.Equal(t, "warnings", strings.Count(s.Server.Log(), "LATCHKEY_TRUSTED_PROXIES"), 1)
}

func TestRateLimitsSurviveACrashAndEndWithTheirWindow(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := fixture.NewStage(t, site, harness.Standard, defaultLimits, harness.Env{
			"LATCHKEY_RATE_ACCOUNT": "5/1h", "LATCHKEY_RATE_REGISTER": "1/1h",
		})
		victim := registerFromFreshIP(t, s)
		repeat(t, s, 5, http.StatusUnauthorized, s.Login(victim.Mistyped()))
		s.Server.Kill(t)
		s.Server = s.Server.Restart(t)
		barred := []harness.Request{
			s.Login(s.Admin), s.Login(victim).From(freshIP()), s.Register(harness.StrongAccount()),
		}
		for _, request := range barred {
			repeat(t, s, 1, http.StatusTooManyRequests, request)
		}
		site.SQL(t, "UPDATE attempts SET expires_at = (SELECT min(created_at) FROM users)")
		for i, status := range []int{http.StatusOK, http.StatusOK, http.StatusCreated} {
			repeat(t, s, 1, status, barred[i])
		}
	})
}
