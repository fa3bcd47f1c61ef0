package sessions_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// modelBrowser is what the server should know about a browser.
type modelBrowser struct {
	*harness.Visitor
	// user is the signed-in user, or nil. The user's app sessions can outlive the browser session.
	user *harness.Person
	// signIn counts sign-ins. A sign-in does not count if the user's browser session or app sessions were still alive.
	signIn int
}

// modelApp is what the server should know about an app's session.
type modelApp struct {
	client  harness.Client
	user    *harness.Person
	browser *modelBrowser
	signIn  int
	// hint is the session's first ID token, which the app keeps as its id_token_hint.
	hint   string
	tokens harness.Tokens
	// A detached session is an offline session or a device's session. It does not end with the browser session.
	detached, ended bool
}

type logoutModel struct {
	fixture.OpenID
	t        *testing.T
	users    []*harness.Person
	clients  []harness.Client
	hasEmail map[string]bool
	// slowSteps is how many more steps may wait for the replicas' caches.
	slowSteps int

	browsers []*modelBrowser
	apps     []*modelApp
}

func (m *logoutModel) browser(t *rapid.T) *modelBrowser {
	return m.browsers[rapid.IntRange(0, len(m.browsers)-1).Draw(t, "browser")]
}

func (m *logoutModel) signedInBrowser(t *rapid.T) *modelBrowser {
	b := m.browser(t)
	if b.user == nil {
		m.signInAs(t, b)
	}
	return b
}

func (m *logoutModel) app(t *rapid.T) *modelApp {
	if len(m.apps) == 0 {
		m.authorize(t)
	}
	return m.apps[rapid.IntRange(0, len(m.apps)-1).Draw(t, "app")]
}

// boundApps returns the live app sessions that end when the browser signs out.
func (m *logoutModel) boundApps(b *modelBrowser) []*modelApp {
	return slices.DeleteFunc(slices.Clone(m.apps), func(a *modelApp) bool {
		return a.browser != b || a.detached || a.ended
	})
}

func (m *logoutModel) signInAs(t *rapid.T, b *modelBrowser) {
	user := m.users[rapid.IntRange(0, len(m.users)-1).Draw(t, "user")]
	b.Open(t, "/login").SignIn(t, user.Account).WantPage(t, "/")
	for _, a := range m.boundApps(b) {
		a.ended = a.user != user
	}
	if b.user != user && len(m.boundApps(b)) == 0 {
		b.signIn++
	}
	b.user = user
}

func (m *logoutModel) authorize(t *rapid.T) {
	b := m.signedInBrowser(t)
	a := &modelApp{client: rapid.SampledFrom(m.clients).Draw(t, "client"), user: b.user, browser: b, signIn: b.signIn}
	scope := rapid.SampledFrom([]string{"openid", "openid offline_access"}).Draw(t, "scope")
	a.detached = a.client.ID == "offline" && scope != "openid"
	if m.hasEmail[a.client.ID] {
		scope += " email"
	}
	flow := fixture.NewCodeFlow(a.client, "scope", scope)
	a.tokens = m.Grant(t, flow.Redeem(b.Open(t, flow.Path()).WantAway(t, fixture.AppCallback).Get("code")))
	a.hint, m.apps = a.tokens.IDToken, append(m.apps, a)
}

func (m *logoutModel) connectDevice(t *rapid.T) {
	b, codes := m.signedInBrowser(t), m.StartDevice(m.t, m.App)
	b.Open(t, codes.Complete).Submit(t).Submit(t, "decision", "allow")
	tokens := m.Grant(t, codes.Poll(m.App))
	m.apps = append(m.apps, &modelApp{client: m.App, user: b.user, browser: b, tokens: tokens, detached: true})
}

func (m *logoutModel) refresh(t *rapid.T, a *modelApp) {
	response := m.Do(t, a.client.Refresh(a.tokens.RefreshToken))
	if a.ended {
		expect.InvalidGrant(t, response)
		return
	}
	a.tokens = harness.Decode[harness.Tokens](t, response.Want(t, http.StatusOK))
	if !m.hasEmail[a.client.ID] {
		expect.Omits(t, a.tokens.Scope, "email")
	}
}

func (m *logoutModel) revoke(t *rapid.T) {
	a := m.app(t)
	m.Do(t, a.client.Revoke(a.tokens.RefreshToken)).Want(t, http.StatusOK)
	a.ended = true
}

func (m *logoutModel) expire(t *rapid.T) {
	b := m.browser(t)
	expireBrowserSession(t, m.OpenID, b.Visitor)
	b.user = nil
}

func (m *logoutModel) signedOut(b *modelBrowser) {
	b.user = nil
	for _, a := range m.boundApps(b) {
		a.ended = true
	}
}

// signOut signs out in the browser, and confirms if asked. The sign-out may start at one of that browser's apps.
func (m *logoutModel) signOut(t *rapid.T) {
	b, hint := m.browser(t), ""
	if a := m.app(t); a.browser == b && rapid.Bool().Draw(t, "from the app") {
		hint = a.hint
	}
	page := b.Open(t, logoutPath("id_token_hint", hint))
	if len(page.Posts(t)) > 0 {
		page = page.Submit(t)
	}
	if b.signIn > 0 {
		expect.Mentions(t, page.Words(t), "You are signed out")
	}
	m.signedOut(b)
}

// signOutByHint sends a logout request without cookies, as an app's server does. The request signs the browser out if
// the hint's browser session, or any of its app sessions, is still alive.
func (m *logoutModel) signOutByHint(t *rapid.T) {
	a := m.app(t)
	b := a.browser
	reaches := a.hint != "" && (b.user != nil && b.signIn == a.signIn ||
		slices.ContainsFunc(m.boundApps(b), func(other *modelApp) bool { return other.signIn == a.signIn }))
	said := m.NewVisitor(t).Open(t, logoutPath("id_token_hint", a.hint)).Words(t)
	expect.Equal(t, "says signed out", strings.Contains(said, "You are signed out"), reaches)
	if reaches {
		m.signedOut(b)
	}
}

func (m *logoutModel) limitSlowStep(step func(*rapid.T)) func(*rapid.T) {
	return func(t *rapid.T) {
		if m.slowSteps--; m.slowSteps >= 0 {
			step(t)
		}
	}
}

func (m *logoutModel) editClient(t *rapid.T) {
	id := rapid.SampledFrom(m.clients).Draw(t, "client").ID
	scopes := "openid,offline_access"
	if m.hasEmail[id] = !m.hasEmail[id]; m.hasEmail[id] {
		scopes += ",email"
	}
	m.Site.Run(t, "client", "edit", id, "--scope", scopes)
}

func (m *logoutModel) check(t *rapid.T) {
	for _, b := range m.browsers {
		expect.Equal(t, "signed in", b.Open(t, "/device").Path == "/device", b.user != nil)
	}
	for _, a := range m.apps {
		m.Userinfo(t, a.tokens.AccessToken).Want(t, fixture.StatusFor(!a.ended))
	}
}

func (m *logoutModel) run(t *rapid.T) {
	m.apps, m.slowSteps = nil, 1
	m.browsers = []*modelBrowser{{Visitor: m.NewVisitor(t)}, {Visitor: m.NewVisitor(t)}}
	t.Repeat(map[string]func(*rapid.T){
		"sign in":          func(t *rapid.T) { m.signInAs(t, m.browser(t)) },
		"authorize":        m.authorize,
		"authorize again":  m.authorize, // A second entry makes this step twice as likely.
		"connect a device": m.connectDevice,
		"refresh":          func(t *rapid.T) { m.refresh(t, m.app(t)) },
		"revoke":           m.revoke,
		"expire":           m.expire,
		"sign out":         m.signOut,
		"sign out by hint": m.signOutByHint,
		"edit a client":    m.limitSlowStep(m.editClient),
		"retire the keys":  m.limitSlowStep(func(t *rapid.T) { retireKeys(t, m.OpenID) }),
		"":                 m.check,
	})
	for _, a := range m.apps {
		m.refresh(t, a)
	}
}

func TestLogoutFollowsTheModel(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const flags = fixture.OfflineFlags + "--trusted --scope email "
		m := &logoutModel{t: t, hasEmail: map[string]bool{"online": true, "offline": true}}
		m.clients = []harness.Client{
			site.CreateClient(t, "online", flags), site.CreateClient(t, "offline", flags+"--offline"),
		}
		m.OpenID = fixture.NewOpenID(t, site)
		m.users = []*harness.Person{new(m.NewPerson(t)), new(m.NewPerson(t))}
		rapid.Check(t, m.run)
	})
}
