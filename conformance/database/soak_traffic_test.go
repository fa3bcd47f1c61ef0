//go:build unix

package database_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

const (
	soakClients = 8
	// maxUsersPerClient limits a client's users. At the limit, the client advances its oldest users instead of adding
	// more.
	maxUsersPerClient = 40
)

// appSession is a session as its app sees it.
type appSession struct {
	id     string
	tokens harness.Tokens
	// consumed holds the refresh tokens that the last two rotations consumed, the older first.
	consumed [2]string
	// viaApp is true if the session came from the code flow. cookies then holds the cookies of that flow's browser.
	viaApp  bool
	cookies string
}

// soakUser is a user from registration to deletion. Each step normally waits for another fault, and checks the result
// of the step before.
type soakUser struct {
	account harness.Account
	userID  string
	logins  []*appSession
	steps   []func(*soakUser)
	// revoked holds the access tokens that were revoked without their session.
	revoked []string
	// faults is the number of faults that had happened by the user's last step.
	faults int64
}

// soakClient is one of the soak's concurrent clients.
type soakClient struct {
	*soak
	random  *mathrand.Rand
	asAdmin *appSession
	users   []*soakUser
}

func (s *soak) start(seed uint64) {
	for client := range uint64(soakClients) {
		v := &soakClient{soak: s, random: mathrand.New(mathrand.NewPCG(seed, client))}
		v.asAdmin = v.newSession(s.login(s.admin), false)
		s.clients.Go(func() {
			for !s.t.Failed() && (!s.stopping.Load() || len(v.users) > 0) {
				v.step()
			}
		})
	}
	s.follower.Go(s.follow)
}

func (s *soak) stop() {
	s.crowd.stop()
	s.allDone.Store(true)
	s.follower.Wait()
}

// finish lets every user complete the remaining steps, and returns the violations.
func (s *soak) finish() []string {
	s.stop()
	return violations(s.facts())
}

// follow reads the revocation feed to its end, from any replica.
func (s *soak) follow() {
	var page harness.FeedPage
	for last := false; !last || page.More; {
		last = s.allDone.Load()
		query := []string{"wait", "1"}
		if page.Cursor != "" {
			query = append(query, "cursor", page.Cursor)
		}
		response, _ := s.sendWithRetry(s.api.Revocations(query...))
		if _, ok := s.tokensIn(response, 0); !ok || json.Unmarshal(response.Body, &page) != nil {
			return
		}
		for _, entry := range page.Entries {
			s.record(fact{kind: factFeedListed, subject: entry.ID})
		}
	}
}

func (v *soakClient) step() {
	for wait := v.random.IntN(80); wait > 0 && v.slow.Load(); wait-- { // up to eight seconds
		time.Sleep(100 * time.Millisecond)
	}
	v.hold.RLock()
	defer v.hold.RUnlock()
	if len(v.users) == 0 ||
		len(v.users) < maxUsersPerClient && v.users[0].faults == v.faults.Load() && !v.stopping.Load() {
		v.users = append(v.users, &soakUser{steps: []func(*soakUser){
			v.registerAndLogIn, v.endSomeSessions, v.replayAndDelete, v.retryAfterDeletion,
		}})
		v.advance(len(v.users) - 1)
	} else {
		v.advance(0)
	}
}

// advance performs a user's next step, and moves the user to the back of the queue.
func (v *soakClient) advance(index int) {
	s := v.users[index]
	v.users = append(v.users[:index], v.users[index+1:]...)
	next := s.steps[0]
	s.steps = s.steps[1:]
	next(s)
	if s.faults = v.faults.Load(); len(s.steps) > 0 {
		v.users = append(v.users, s)
	}
}

func (v *soakClient) registerAndLogIn(s *soakUser) {
	s.account = harness.NewAccount()
	// A conflict means that an earlier attempt succeeded, but its response was lost.
	_, acknowledged := v.send(harness.Request{Path: "/api/auth/register", JSON: s.account}, http.StatusConflict)
	if acknowledged {
		v.record(fact{kind: factRegistered, subject: s.account.Email})
	}
	for range 3 {
		if tokens := v.login(s.account); tokens.AccessToken != "" {
			s.userID = harness.ParseJWT(v.t, tokens.AccessToken).Subject
			s.logins = append(s.logins, v.newSession(tokens, false))
		}
	}
	if len(s.logins) == 0 {
		s.steps = nil
		return
	}
	s.logins = append(s.logins, v.authorize(s.account)...)
	v.end(s.logins[0])
	v.exercise(s)
	v.send(v.api.Credentials(), 0)
}

func (v *soakClient) newSession(tokens harness.Tokens, viaApp bool) *appSession {
	return &appSession{id: harness.ParseJWT(v.t, tokens.AccessToken).SessionID, tokens: tokens, viaApp: viaApp}
}

// endSomeSessions ends sessions first and refreshes them only afterwards. If a failover restored a session's older
// state, the session would refuse a newer token, which would hide that the revocation was lost.
func (v *soakClient) endSomeSessions(s *soakUser) {
	if last := s.logins[len(s.logins)-1]; last.viaApp && v.random.IntN(3) == 0 {
		v.signOut(s, last)
		v.exercise(s)
		return
	}
	for _, l := range s.logins[1:] {
		if v.random.IntN(3) > 0 {
			v.end(l)
		} else if l.viaApp {
			v.revokeAccess(s, l)
		}
	}
	v.exercise(s)
}

// signOut ends a browser session at one app's request, which ends the sessions of all its apps.
func (v *soakClient) signOut(s *soakUser, asking *appSession) {
	apps := slices.DeleteFunc(slices.Clone(s.logins), func(l *appSession) bool { return !l.viaApp })
	for _, l := range apps {
		v.record(fact{kind: factLogoutSent, subject: l.id})
	}
	response, _ := v.sendWithRetry(harness.Request{
		Path:   "/oauth2/logout?id_token_hint=" + asking.tokens.IDToken,
		Header: map[string]string{"Cookie": asking.cookies},
	})
	if response == nil {
		return
	}
	if !strings.Contains(string(response.Body), "You are signed out") {
		v.t.Errorf("%s; want a sign-out", response)
	}
	for _, l := range apps {
		v.revoked(l.id)
	}
}

func (v *soakClient) replayAndDelete(s *soakUser) {
	for _, l := range s.logins {
		if l.consumed[0] != "" && v.random.IntN(3) == 0 {
			v.replay(l)
		}
	}
	v.exercise(s)
	v.login(s.account)
	for _, l := range s.logins {
		v.record(fact{kind: factLogoutSent, subject: l.id})
	}
	if v.remove(s) {
		v.record(fact{kind: factDeleted, subject: s.account.Email})
		for _, l := range s.logins {
			v.revoked(l.id)
		}
	} else {
		s.steps = []func(*soakUser){func(s *soakUser) { v.remove(s) }} // A failover may still undo the deletion.
	}
}

// remove deletes a user. It returns false if an earlier attempt deleted the user, but its response was lost.
func (v *soakClient) remove(s *soakUser) bool {
	before := v.asAdmin.tokens
	if v.renew(v.asAdmin); v.asAdmin.tokens == before { // The history records the refusal.
		v.asAdmin = v.newSession(v.login(v.admin), false)
	}
	_, ok := v.send(harness.Request{
		Method: http.MethodDelete, Path: "/api/admin/users/" + s.userID, Bearer: v.asAdmin.tokens.AccessToken,
	}, http.StatusNotFound)
	return ok
}

func (v *soakClient) retryAfterDeletion(s *soakUser) {
	v.exercise(s)
	v.login(s.account)
}

// exercise refreshes and uses every session, ended or not.
func (v *soakClient) exercise(s *soakUser) {
	for _, l := range s.logins {
		var secondTab sync.WaitGroup
		if tab := *l; v.random.IntN(3) == 0 {
			secondTab.Go(func() { v.renew(&tab) })
		}
		v.renew(l)
		secondTab.Wait()
		if !l.viaApp {
			v.use(l.id, l.tokens)
			continue
		}
		v.introspect(l.id, l.tokens.AccessToken)
	}
	for _, token := range s.revoked {
		v.introspect(harness.ParseJWT(v.t, token).ID, token)
	}
}

func (v *soakClient) introspect(subject, token string) {
	kind := factRefused
	response, _ := v.sendWithRetry(v.app.Introspect(token))
	if _, ok := v.tokensIn(response, 0); ok && strings.Contains(string(response.Body), `"active":true`) {
		kind = factAccepted
	}
	v.record(fact{kind: kind, subject: subject})
}

func (v *soakClient) revokeAccess(s *soakUser, l *appSession) {
	s.revoked = append(s.revoked, l.tokens.AccessToken)
	v.revoke(harness.ParseJWT(v.t, l.tokens.AccessToken).ID, v.app.Revoke(l.tokens.AccessToken))
}

// refreshRequest returns the request that refreshes a session, and the status with which it would be refused.
func (v *soakClient) refreshRequest(l *appSession, token string) (_ harness.Request, refusal int) {
	if l.viaApp {
		return v.app.Refresh(token), http.StatusBadRequest
	}
	return harness.RefreshRequest(token), http.StatusUnauthorized
}

func (v *soakClient) renew(l *appSession) {
	before := l.tokens
	request, refusal := v.refreshRequest(l, before.RefreshToken)
	if l.tokens = v.rotate(l.id, before, request, refusal); l.tokens != before {
		l.consumed = [2]string{l.consumed[1], before.RefreshToken}
	}
}

// replay presents a consumed refresh token that the grace period does not cover, which must end the session.
func (v *soakClient) replay(l *appSession) {
	v.record(fact{kind: factLogoutSent, subject: l.id})
	request, refusal := v.refreshRequest(l, l.consumed[0])
	response, retried := v.sendWithRetry(request)
	if next, ok := v.tokensIn(response, refusal); ok {
		v.record(fact{factRotated, l.id, tail(l.consumed[0]), tail(next.RefreshToken)})
	} else if !retried { // After a retry, the refusal may rest on a commit that a failover will lose.
		v.revoked(l.id)
	}
}

func (v *soakClient) end(l *appSession) {
	request := logoutRequest(l.tokens)
	if l.viaApp {
		request = v.app.Revoke(l.tokens.RefreshToken)
	}
	v.revoke(l.id, request)
}

func (v *soakClient) revoke(subject string, request harness.Request) {
	v.record(fact{kind: factLogoutSent, subject: subject})
	if _, ok := v.send(request, 0); ok {
		v.revoked(subject)
	}
}

func (v *soakClient) revoked(subject string) {
	v.record(fact{kind: factLoggedOut, subject: subject})
	v.record(fact{kind: factFeedDue, subject: subject})
}

// authorize signs in on the page, and goes through the code flow twice.
func (v *soakClient) authorize(account harness.Account) (logins []*appSession) {
	csrf := rand.Text()
	signedIn, _ := v.sendWithRetry(harness.Request{
		Path: "/login", Header: map[string]string{"Cookie": "__Host-latchkey-csrf=" + csrf},
		Form: harness.Form("identifier", account.Email, "password", account.Password, "csrf", csrf),
	})
	if signedIn == nil {
		return nil
	}
	var cookies []string
	for _, cookie := range (&http.Response{Header: signedIn.Header}).Cookies() {
		cookies = append(cookies, fmt.Sprint(cookie.Name, "=", cookie.Value))
	}
	for range 2 {
		flow := fixture.NewCodeFlow(v.app)
		back, _ := v.sendWithRetry(harness.Request{
			Path: flow.Path(), Header: map[string]string{"Cookie": strings.Join(cookies, "; ")},
		})
		if back == nil {
			return nil
		}
		callback, err := url.Parse(back.Header.Get("Location"))
		if err != nil || !callback.Query().Has("code") {
			v.t.Errorf("after %s, %s; want a code", signedIn, back)
			return nil
		}
		for _, l := range v.redeem(flow, callback.Query().Get("code")) {
			l.cookies, logins = strings.Join(cookies, "; "), append(logins, l)
		}
	}
	return logins
}

// redeem redeems a code, sometimes in a race with a second request. A code that is presented twice ends its session.
func (v *soakClient) redeem(flow fixture.CodeFlow, code string) []*appSession {
	attempt := func(raced bool) []*appSession {
		response, retried := v.sendWithRetry(flow.Redeem(code))
		tokens, ok := v.tokensIn(response, http.StatusBadRequest)
		if !ok {
			if !raced && !retried {
				v.record(fact{kind: factRefused, subject: "code " + tail(code)})
			}
			return nil
		}
		l := v.newSession(tokens, true)
		v.record(fact{factRotated, l.id, tail(code), l.id})
		if raced {
			v.record(fact{kind: factLogoutSent, subject: l.id})
		}
		return []*appSession{l}
	}
	var thief sync.WaitGroup
	defer thief.Wait()
	raced := v.random.IntN(4) == 0
	if raced {
		thief.Go(func() { attempt(true) })
	}
	return attempt(raced)
}
