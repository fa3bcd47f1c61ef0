package pages_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"html"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/handlers/pages"
	accountpages "github.com/latchkey/latchkey/handlers/pages/account"
	"github.com/latchkey/latchkey/handlers/pages/console"
	"github.com/latchkey/latchkey/handlers/pages/orgs"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
)

// formRoutes lists the target of each of Latchkey's own forms. It reads the routes, so that no new form is missed.
func formRoutes() (routes []string) {
	browsers := &page.Browsers{Site: new(page.Site), Sessions: new(session.Service)}
	for _, surface := range []web.RouteGroup{
		(&pages.Pages{Browsers: browsers}).Routes(), (&accountpages.Pages{Browsers: browsers}).Routes(),
		(&console.Console{Browsers: browsers}).Routes(), (&orgs.Pages{Browsers: browsers}).Routes(),
	} {
		for _, route := range surface.Routes {
			// Apps and providers post their own forms to these routes.
			foreign := []string{"/oauth2/authorize", "/oauth2/logout", "/login/{id}/callback"}
			if route.Method == http.MethodPost && !slices.Contains(foreign, route.Path) {
				routes = append(routes, route.Path)
			}
		}
	}
	return routes
}

var (
	saidPattern   = regexp.MustCompile(`<h1>([^<]*)|class="notice" role="status">([^<]+)`)
	alertPattern  = regexp.MustCompile(`role="alert">([^<]+)`)
	secretPattern = regexp.MustCompile(`<code id="secret">([^<]+)|<ul class="codes" role="list"><li><code>([^<]+)`)
	namePattern   = regexp.MustCompile(`u[a-z2-7]{12}`)
)

// visibleOutcome returns what the user sees after submitting a form, without the names that differ between fixtures.
func visibleOutcome(visit *harness.Visit) string {
	if visit.Away != nil {
		return "away with " + strings.Join(slices.Sorted(maps.Keys(visit.Away.Query())), " ")
	}
	said := slices.Concat(saidPattern.FindAllString(string(visit.Body), -1),
		alertPattern.FindAllString(string(visit.Body), -1))
	return fmt.Sprint(visit.Status, namePattern.ReplaceAllString(strings.Join(said, " "), "NAME"),
		secretPattern.Match(visit.Body))
}

// wantWorkingSecret requires that, if the pages show a secret, they all show the same one and it works.
func (s *formFixture) wantWorkingSecret(visits ...*harness.Visit) {
	s.t.Helper()
	shown := secretPattern.FindStringSubmatch(string(visits[0].Body))
	for _, visit := range visits {
		expect.Equal(s.t, "the secret", secretPattern.FindStringSubmatch(string(visit.Body)), shown)
	}
	switch {
	case shown == nil:
	case strings.HasPrefix(shown[1], "lki_"):
		s.register(shown[1])
	case strings.HasPrefix(shown[1], "whsec_"):
		s.wantSignsWith(html.UnescapeString(shown[1]))
	case strings.HasPrefix(shown[1], "lk_"):
		expect.Equal(s.t, "the API key works", s.Introspect(s.t, s.api, shown[1]).Active, true)
	case strings.HasPrefix(shown[1], s.Issuer):
		s.wantImpersonates(html.UnescapeString(shown[1]))
	case strings.HasPrefix(shown[1], "scim_"):
		s.Do(s.t, harness.Request{Path: "/scim/v2/Users", Bearer: shown[1]}).Want(s.t, http.StatusOK)
	case shown[1] != "":
		s.Introspect(s.t, harness.Client{ID: s.name, Secret: shown[1]}, "a token")
	default:
		s.Do(s.t, fixture.LoginWithCode(harness.Standard, s.user.Account, shown[2])).Want(s.t, http.StatusOK)
	}
}

// effects returns the audit events with the request ID, and the links that were mailed to the user.
func (s *formFixture) effects(requestID string) []string {
	return slices.Concat(
		s.Site.SQL(s.t, "SELECT action FROM audit_events WHERE request_id = $1 ORDER BY 1", requestID),
		s.Site.SQL(s.t, "SELECT purpose FROM links WHERE user_id = $1 ORDER BY 1", s.user.User.ID))
}

// resumesApp reports whether a form answers an app's request, which goes on after a new sign-in.
func resumesApp(route string) bool {
	return strings.HasPrefix(route, "/oauth2") || route == "/login/app/proxy" || route == "/saml/resume"
}

func checkFormResubmission(t *testing.T, o formSite, replicas []*harness.Server, route string) {
	var previous *formFixture
	start := func() (*formFixture, string, harness.Request, string) {
		if previous != nil && strings.Contains(route, "hook") { // The number of hooks is limited.
			o.Site.SQL(t, "DELETE FROM hooks WHERE id = $1", previous.name)
		}
		s, id := newFormFixture(t, o, route), rand.Text()
		previous = s
		s.visitor.Server = replicas[0]
		path := s.path(route)
		return s, path, s.open(route, path).With("X-Request-Id", id), id
	}
	s, _, form, id := start()
	s.wantSameAfterReload(s.page)
	single := s.visitor.Send(t, form)
	if single.Status >= http.StatusBadRequest || alertPattern.Match(single.Body) {
		t.Fatalf("one submit is refused, so teach formScene.fill what to type: %s", visibleOutcome(single))
	}
	want, wantEffects, hasInputs := visibleOutcome(single), s.effects(id), len(inputsOf(s.page, form)) > 0
	s.checkReloadAndBack(route, single)
	s.wantWorkingSecret(single)

	s, _, form, id = start()
	var both []*harness.Visit
	s.withinWindow(func() { both = s.visitor.SendTogether(t, replicas, form) })
	expect.Equal(t, "together", []string{visibleOutcome(both[0]), visibleOutcome(both[1])}, []string{want, want})
	expect.Equal(t, "effects together", s.effects(id), wantEffects)
	s.wantWorkingSecret(both...)

	s, path, form, _ := start()
	s.visitor.Send(t, s.open(route, path))
	late := s.visitor.Send(t, form)
	if explains := alertPattern.Match(late.Body) ||
		bytes.Contains(late.Body, []byte("signed out")); late.Status >= 500 || visibleOutcome(late) != want &&
		!explains {
		t.Errorf("from a stale tab: got %s, want %s or an explanation", visibleOutcome(late), want)
	}
	s.wantSameAfterReload(late)
	s.wantWorkingSecret(late) // This may use the secret up.

	if o.Site.Pooled(t) {
		return // The remaining steps contend for no lock, and break no constraint of the database.
	}

	if hasInputs {
		s, _, form, _ = start()
		s.checkRefusal(route, form, want)
	}

	s, _, form, id = start()
	s.withinWindow(func() { both = []*harness.Visit{s.visitor.Send(t, form), s.visitor.Send(t, form)} })
	expect.Equal(t, "in turn", []string{visibleOutcome(both[0]), visibleOutcome(both[1])}, []string{want, want})
	if route == "/login" { // A browser that got the first response signs in again, and keeps its one browser session.
		expect.Equal(t, "sessions", len(fixture.ListedSessions(t, s.user, "/api/auth/sessions")), 2)
	} else {
		expect.Equal(t, "effects in turn", s.effects(id), wantEffects)
	}
	s.wantWorkingSecret(both...)

	if needsSignIn(route) && route != "/logout" {
		s, _, form, id = start()
		s.visitor.Open(t, "/logout").Submit(t)
		if late = s.visitor.Send(t, form).WantPage(t, "/login"); !resumesApp(route) {
			expect.Mentions(t, late.Words(t), "nothing was changed")
		}
		expect.Equal(t, "events after a sign-out",
			s.Site.SQL(t, "SELECT action FROM audit_events WHERE request_id = $1", id), nil)
	}
}

func TestEveryFormMayBeSentTwiceOrLate(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Env["LATCHKEY_EMAIL_LOGIN"] = "on"
		site.Env["LATCHKEY_CLIENT_REGISTRATION"] = "token"
		site.Env["LATCHKEY_ORG_CREATION"] = "on"
		site.Env["LATCHKEY_SELF_DELETE"], site.Env["LATCHKEY_IMPERSONATION"] = "on", "on"
		site.Env[rememberSetting] = "30d"
		site.Env["LATCHKEY_FETCH_ALLOW"] = "127.0.0.1"
		dns := standin.StartDNS(t)
		maps.Copy(site.Env, dns.Env())
		site.CreateClient(t, "picker", "--type proxy --org-mode required --redirect-uri https://"+fixture.WikiHost)
		o := formSite{
			api:    site.CreateClient(t, "stock", "--type api --api-keys --scope read --audience https://stock.test"),
			OpenID: fixture.NewOpenID(t, site), provider: standin.Start(t), receiver: standin.NewReceiver(t), dns: dns,
			window: new(sync.RWMutex), setUp: site.Start(t, harness.Env{"TEST_CONFLICTS": "off"}),
		}
		o.receiver.Handle(func(w http.ResponseWriter, _ *http.Request) {
			standin.WriteJSON(w, http.StatusOK, object{})
		})
		o.addUpstream(t, "corp")
		o.Admin.Must(t, "PATCH /api/admin/upstreams/"+o.addUpstream(t, "trusted"),
			object{"trust_email": true, "hidden": true})
		replicas := []*harness.Server{o.Server, site.Start(t)}
		o.Admin.Must(t, "POST /api/admin/keys/rotate", nil) // The first rotation behaves differently from later ones.
		site.CreateClient(t, "saml-picker",
			"--type saml --org-mode required --entity-id urn:app --acs-url https://app.test")
		o.Admin.Must(t, "POST /api/admin/saml/rotate", nil)
		routes := formRoutes()
		if len(routes) < 40 {
			t.Fatalf("found only %q", routes)
		}
		// These settings add a form, and an input to two others.
		settings := harness.Env{"LATCHKEY_TERMS_URL": termsURL, "LATCHKEY_LANGUAGES": "en,de"}
		withSettings := []*harness.Server{site.Start(t, settings), site.Start(t, settings)}
		for _, route := range []string{"/accept-terms", "/register", "/account"} {
			t.Run("with terms and languages"+strings.ReplaceAll(route, "/", " "), func(t *testing.T) {
				t.Parallel()
				checkFormResubmission(t, o, withSettings, route)
			})
		}
		var keys, webhooks, initialTokens sync.Mutex
		for _, route := range slices.DeleteFunc(routes, func(route string) bool { return route == "/accept-terms" }) {
			t.Run(strings.ReplaceAll(route, "/", " "), func(t *testing.T) {
				t.Parallel()
				// All fixtures share the signing keys and the SAML certificate.
				if strings.HasPrefix(route, "/admin/keys") || strings.HasPrefix(route, "/admin/saml") {
					keys.Lock()
					defer keys.Unlock()
				}
				// One of these forms revokes the initial access tokens of all fixtures.
				if strings.Contains(route, "initial-token") || strings.HasPrefix(route, "/admin/registrations") {
					initialTokens.Lock()
					defer initialTokens.Unlock()
				}
				if strings.Contains(route, "webhook") { // The number of webhooks is limited.
					webhooks.Lock()
					defer webhooks.Unlock()
					defer site.SQL(t, "DELETE FROM webhooks")
				}
				checkFormResubmission(t, o, replicas, route)
			})
		}
	})
}
