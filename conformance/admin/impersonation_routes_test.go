package admin_test

import (
	"crypto/rand"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/handlers/pages"
	accountpages "github.com/latchkey/latchkey/handlers/pages/account"
	"github.com/latchkey/latchkey/handlers/pages/console"
	"github.com/latchkey/latchkey/handlers/pages/orgs"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/set"
)

// pageRoutes reads the routes of the pages, so that no new page is missed.
func pageRoutes() []web.Route {
	browsers := &page.Browsers{Site: new(page.Site), Sessions: new(session.Service)}
	return slices.Concat(
		(&pages.Pages{Browsers: browsers}).Routes().Routes, (&accountpages.Pages{Browsers: browsers}).Routes().Routes,
		(&console.Console{Browsers: browsers}).Routes().Routes, (&orgs.Pages{Browsers: browsers}).Routes().Routes)
}

var pathParameter = regexp.MustCompile(`\{[^}]+\}`)

// The user is an admin and owns an organisation, and the impersonator even knows the password. So only the
// impersonation can be the reason for a refusal.
func TestAnImpersonatorChangesNothingOnAnyRoute(t *testing.T) {
	site := harness.SQLite(t)
	b := newBackEnd(t, site, impersonationOn, harness.Env{
		"LATCHKEY_SELF_DELETE": "on", "LATCHKEY_ORG_CREATION": "on", "LATCHKEY_EMAIL_VERIFICATION": "off",
	})
	user := b.NewPerson(t)
	b.admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody("admin"))
	org := b.newOrg(t, user)
	api, app := b.newClient(t, object{"type": "api", "api_keys": true}), b.newClient(t, accountApp())
	// Once these terms are required, the user has not accepted them.
	b.Server = b.Restart(t, harness.Env{"LATCHKEY_TERMS_URL": "https://acme.test/terms"})
	browser := b.impersonate(t, b.PersonWith(b.admin.Tokens), user)
	tokens := []string{b.handOff(t, browser).AccessToken, b.openApp(t, browser, app, accountScope).AccessToken}
	csrf := browser.Open(t, "/logout").Form(t).Form.Get("csrf")
	pathOf := func(pattern string) string {
		return pathParameter.ReplaceAllString(strings.Replace(pattern, "{org}", org, 1), user.ID())
	}
	// Rate limits count the requests that anyone may send, and a session notes when it was last used.
	state := func() []string {
		return append(slices.DeleteFunc(strings.Split(site.State(t), "\n"), func(row string) bool {
			return strings.HasPrefix(row, "attempts: ") || strings.HasPrefix(row, "sessions: ")
		}), site.SQL(t, "SELECT id FROM sessions")...)
	}
	before := state()
	wantNoChange := func(t *testing.T) {
		t.Helper()
		after := state()
		expect.Equal(t, "changed rows", slices.Concat(set.Without(after, before), set.Without(before, after)), nil)
	}

	t.Run("pages", func(t *testing.T) {
		var refused, shown int
		for _, route := range pageRoutes() {
			path := pathOf(route.Path)
			isOwn := strings.HasPrefix(path, "/account") || strings.HasPrefix(path, "/orgs")
			isConsole := strings.HasPrefix(path, "/admin")
			switch {
			case route.Method == http.MethodGet:
				visit := browser.Open(t, path)
				if isConsole {
					visit.Want(t, http.StatusForbidden)
				} else if isOwn && visit.Status == http.StatusOK {
					shown++
					expect.Mentions(t, visit.Words(t), banner)
				}
			case path != "/logout":
				visit := browser.Send(t, harness.Request{Path: path, Form: harness.Form(
					"csrf", csrf, "once", rand.Text(), "user", user.User.UUID, "password", user.Password,
					"name", "Changed", "api", api.ID, "decision", "allow")})
				if isOwn || isConsole || slices.Contains([]string{"/accept-terms", "/device", "/login/link"}, path) {
					refused++
					expect.ErrorPage(t, visit, http.StatusForbidden, "you cannot do this")
				}
			}
		}
		if refused < 100 || shown < 15 {
			t.Errorf("found only %d forms and %d pages", refused, shown)
		}
		wantNoChange(t)
	})

	t.Run("JSON", func(t *testing.T) {
		var refused int
		for _, route := range b.Operations(t, "/") {
			if !route.TakesBearer || strings.HasSuffix(route.Path, "/logout") || route.Path == "/forward-auth" ||
				route.Path == "/oauth2/userinfo" {
				continue
			}
			isOwn := strings.Contains(route.Path, "/api/orgs") ||
				strings.HasPrefix(strings.TrimPrefix(route.Path, harness.Standard.Base), "/api/auth")
			for _, token := range tokens {
				response := b.Do(t, harness.Request{Method: route.Method, Path: pathOf(route.Path), Bearer: token})
				switch {
				case isOwn && route.Method == http.MethodGet && !strings.HasSuffix(route.Path, "/export"):
					response.Want(t, http.StatusOK)
				case isOwn:
					refused++
					expect.Mentions(t, lacksPermission(t, response).Message, banner)
				case response.Status != http.StatusUnauthorized:
					response.Want(t, http.StatusForbidden)
				}
			}
		}
		if refused < 40 {
			t.Errorf("only %d requests were refused", refused)
		}
		wantNoChange(t)
	})

	for _, token := range tokens {
		b.Logout(t, token, "").Want(t, http.StatusOK)
		expect.Unauthorized(t, b.Me(t, token))
	}
}
