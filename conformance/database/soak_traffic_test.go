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

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

const (
	soakClients = 8
	// mostStays bounds a client's users. It goes on with its oldest ones when it has this many.
	mostStays = 40
)

// login is a session, as its app holds it.
type login struct {
	id     string
	tokens harness.Tokens
	// spent are the refresh tokens of the last two rotations, the older first.
	spent [2]string
	// viaApp says that it came from the code flow, in the browser with these cookies.
	viaApp  bool
	cookies string
}

// stay is a user's life. Each of its steps waits for another fault, and checks what the last left behind.
type stay struct {
	account harness.Account
	userID  string
	logins  []*login
	steps   []func(*stay)
	// revoked are access tokens that were revoked by themselves.
	revoked []string
	// faults is how many there had been at its last step.
	faults int64
}

// visitor is one client of the soak.
type visitor struct {
	*soak
	random  *mathrand.Rand
	asAdmin *login
	stays   []*stay
}

func (s *soak) start(seed uint64) {
	for client := range uint64(soakClients) {
		v := &visitor{soak: s, random: mathrand.New(mathrand.NewPCG(seed, client))}
		v.asAdmin = v.opened(s.login(s.admin), false)
		s.clients.Go(func() {
			for !s.t.Failed() && (!s.leaving.Load() || len(v.stays) > 0) {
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

// finish lets every stay end, and returns the broken promises.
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
		answer, _ := s.insist(s.api.Revocations(query...))
		if _, ok := s.tokensIn(answer, 0); !ok || json.Unmarshal(answer.Body, &page) != nil {
			return
		}
		for _, entry := range page.Entries {
			s.record(fact{kind: factFed, subject: entry.ID})
		}
	}
}

func (v *visitor) step() {
	v.hold.RLock()
	defer v.hold.RUnlock()
	if len(v.stays) == 0 ||
		len(v.stays) < mostStays && v.stays[0].faults == v.faults.Load() && !v.leaving.Load() {
		v.stays = append(v.stays, &stay{steps: []func(*stay){v.arrive, v.leaveSome, v.depart, v.haunt}})
		v.advance(len(v.stays) - 1)
	} else {
		v.advance(0)
	}
}

// advance takes a stay's next step, and sends it to the back.
func (v *visitor) advance(index int) {
	s := v.stays[index]
	v.stays = append(v.stays[:index], v.stays[index+1:]...)
	next := s.steps[0]
	s.steps = s.steps[1:]
	next(s)
	if s.faults = v.faults.Load(); len(s.steps) > 0 {
		v.stays = append(v.stays, s)
	}
}

func (v *visitor) arrive(s *stay) {
	s.account = harness.NewAccount()
	// A conflict means that an earlier try worked, but was never acknowledged.
	_, acknowledged := v.send(harness.Request{Path: "/api/auth/register", JSON: s.account}, http.StatusConflict)
	if acknowledged {
		v.record(fact{kind: factRegistered, subject: s.account.Email})
	}
	for range 3 {
		if tokens := v.login(s.account); tokens.AccessToken != "" {
			s.userID = harness.ParseJWT(v.t, tokens.AccessToken).Subject
			s.logins = append(s.logins, v.opened(tokens, false))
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

func (v *visitor) opened(tokens harness.Tokens, viaApp bool) *login {
	return &login{id: harness.ParseJWT(v.t, tokens.AccessToken).SessionID, tokens: tokens, viaApp: viaApp}
}

// leaveSome refreshes only afterwards. A session that came back as it was would refuse a newer token.
func (v *visitor) leaveSome(s *stay) {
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

// signOut ends a browser's sign-in at one app's request, and with it all its apps.
func (v *visitor) signOut(s *stay, asking *login) {
	apps := slices.DeleteFunc(slices.Clone(s.logins), func(l *login) bool { return !l.viaApp })
	for _, l := range apps {
		v.record(fact{kind: factLogoutSent, subject: l.id})
	}
	answer, _ := v.insist(harness.Request{
		Path:   "/oauth2/logout?id_token_hint=" + asking.tokens.IDToken,
		Header: map[string]string{"Cookie": asking.cookies},
	})
	if answer == nil {
		return
	}
	if !strings.Contains(string(answer.Body), "You are signed out") {
		v.t.Errorf("%s; want a sign-out", answer)
	}
	for _, l := range apps {
		v.revoked(l.id)
	}
}

func (v *visitor) depart(s *stay) {
	for _, l := range s.logins {
		if l.spent[0] != "" && v.random.IntN(3) == 0 {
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
		s.steps = []func(*stay){func(s *stay) { v.remove(s) }} // A failover may yet lose it.
	}
}

// remove deletes a user. It reports false if an earlier try did, but was never acknowledged.
func (v *visitor) remove(s *stay) bool {
	before := v.asAdmin.tokens
	if v.renew(v.asAdmin); v.asAdmin.tokens == before { // The history has that refusal.
		v.asAdmin = v.opened(v.login(v.admin), false)
	}
	_, ok := v.send(harness.Request{
		Method: http.MethodDelete, Path: "/api/admin/users/" + s.userID, Bearer: v.asAdmin.tokens.AccessToken,
	}, http.StatusNotFound)
	return ok
}

func (v *visitor) haunt(s *stay) {
	v.exercise(s)
	v.login(s.account)
}

// exercise refreshes and uses every session, ended or not.
func (v *visitor) exercise(s *stay) {
	for _, l := range s.logins {
		var twin sync.WaitGroup
		if tab := *l; v.random.IntN(3) == 0 {
			twin.Go(func() { v.renew(&tab) })
		}
		v.renew(l)
		twin.Wait()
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

func (v *visitor) introspect(subject, token string) {
	kind := factRefused
	answer, _ := v.insist(v.app.Introspect(token))
	if _, ok := v.tokensIn(answer, 0); ok && strings.Contains(string(answer.Body), `"active":true`) {
		kind = factAccepted
	}
	v.record(fact{kind: kind, subject: subject})
}

func (v *visitor) revokeAccess(s *stay, l *login) {
	s.revoked = append(s.revoked, l.tokens.AccessToken)
	v.revoke(harness.ParseJWT(v.t, l.tokens.AccessToken).ID, v.app.Revoke(l.tokens.AccessToken))
}

// refreshing returns the request that spends a session's token, and the status of its refusal.
func (v *visitor) refreshing(l *login, token string) (_ harness.Request, refusal int) {
	if l.viaApp {
		return v.app.Refresh(token), http.StatusBadRequest
	}
	return harness.RefreshRequest(token), http.StatusUnauthorized
}

func (v *visitor) renew(l *login) {
	before := l.tokens
	request, refusal := v.refreshing(l, before.RefreshToken)
	if l.tokens = v.rotate(l.id, before, request, refusal); l.tokens != before {
		l.spent = [2]string{l.spent[1], before.RefreshToken}
	}
}

// replay presents a token that no grace covers, which must end its session.
func (v *visitor) replay(l *login) {
	v.record(fact{kind: factLogoutSent, subject: l.id})
	request, refusal := v.refreshing(l, l.spent[0])
	answer, retried := v.insist(request)
	if next, ok := v.tokensIn(answer, refusal); ok {
		v.record(fact{factRotated, l.id, tail(l.spent[0]), tail(next.RefreshToken)})
	} else if !retried { // or the refusal may rest on a commit that a failover will lose
		v.revoked(l.id)
	}
}

func (v *visitor) end(l *login) {
	request := logoutRequest(l.tokens)
	if l.viaApp {
		request = v.app.Revoke(l.tokens.RefreshToken)
	}
	v.revoke(l.id, request)
}

func (v *visitor) revoke(subject string, request harness.Request) {
	v.record(fact{kind: factLogoutSent, subject: subject})
	if _, ok := v.send(request, 0); ok {
		v.revoked(subject)
	}
}

func (v *visitor) revoked(subject string) {
	v.record(fact{kind: factLoggedOut, subject: subject})
	v.record(fact{kind: factFeedDue, subject: subject})
}

// authorize signs in on the page, and goes through the code flow twice.
func (v *visitor) authorize(account harness.Account) (logins []*login) {
	csrf := rand.Text()
	signedIn, _ := v.insist(harness.Request{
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
		back, _ := v.insist(harness.Request{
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

// redeem sometimes races a thief. A code that comes twice ends its session.
func (v *visitor) redeem(flow fixture.CodeFlow, code string) []*login {
	attempt := func(raced bool) []*login {
		answer, retried := v.insist(flow.Redeem(code))
		tokens, ok := v.tokensIn(answer, http.StatusBadRequest)
		if !ok {
			if !raced && !retried {
				v.record(fact{kind: factRefused, subject: "code " + tail(code)})
			}
			return nil
		}
		l := v.opened(tokens, true)
		v.record(fact{factRotated, l.id, tail(code), l.id})
		if raced {
			v.record(fact{kind: factLogoutSent, subject: l.id})
		}
		return []*login{l}
	}
	var thief sync.WaitGroup
	defer thief.Wait()
	raced := v.random.IntN(4) == 0
	if raced {
		thief.Go(func() { attempt(true) })
	}
	return attempt(raced)
}
