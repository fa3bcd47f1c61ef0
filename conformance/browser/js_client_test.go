package browser_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// clientPage is an empty page on its own origin, with the packed client in the variable auth.
type clientPage struct {
	url     string
	server  *harness.Server
	gateway *harness.Gateway
}

func startClientPage(t *testing.T, site *harness.Site, env harness.Env) clientPage {
	// Only the client's folder is served, so the tests fail if it imports the verifier or jose.
	folder := filepath.Join(harness.NeedPackage(t).Dir(), "node_modules/latchkey/dist/client")
	mux := http.NewServeMux()
	mux.Handle("/", http.FileServer(http.Dir(folder)))
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<!doctype html>") })
	front := httptest.NewServer(mux)
	t.Cleanup(front.Close)
	page := clientPage{url: strings.Replace(front.URL, "127.0.0.1", "localhost", 1)}
	page.server, page.gateway = site.StartBehindGateway(t, env, harness.Env{"LATCHKEY_CORS_ORIGINS": page.url})
	return page
}

// open loads the page. The variable changes lists the email addresses that onChange has reported, or "nobody".
func (p clientPage) open(t *testing.T, tab *browser.Tab, storage string) *browser.Tab {
	t.Helper()
	tab.Open(t, p.url)
	runScript(t, tab, `
		window.auth = (await import("/index.js")).createClient({issuer: %s, storage: %s});
		window.changes = [];
		auth.onChange(user => changes.push(user?.email ?? "nobody"));`, p.server.Issuer, storage)
	return tab
}

// runScript runs the body of an async function, in which each %s is an argument as JSON. It returns the result as text,
// or the code of a LatchkeyError, which it also keeps in the variable failure.
func runScript(t *testing.T, tab *browser.Tab, body string, args ...any) string {
	t.Helper()
	encoded := make([]any, len(args))
	for i, arg := range args {
		encoded[i] = must.Value(json.Marshal(arg))
	}
	return browser.Eval[string](t, tab, `(async () => {`+fmt.Sprintf(body, encoded...)+`})().then(String, error => {
		if (error.name != "LatchkeyError") throw error;
		return (window.failure = error).code;
	})`)
}

func logInByScript(t *testing.T, tab *browser.Tab, account harness.Account, otp string) string {
	t.Helper()
	return runScript(t, tab, `return (await auth.login({identifier: %s, password: %s, otp: %s})).email`,
		account.Email, account.Password, otp)
}

const (
	emailScript = `return (await auth.me()).email`
	tokenScript = `return auth.getAccessToken()`
)

func TestTheJavaScriptClient(t *testing.T) {
	site := harness.SQLite(t)
	page := startClientPage(t, site, harness.Env{"LATCHKEY_MFA": "admins"})
	admin := page.server.SignUp(t)
	tab := browser.New(t)
	second := tab.NewTab(t)

	for _, storage := range []string{"indexeddb", "cookie"} {
		t.Run("two tabs with "+storage, func(t *testing.T) {
			user := page.server.SignUp(t)
			page.open(t, tab, storage)
			page.open(t, second, storage)
			expect.Equal(t, "the login", logInByScript(t, tab, user, ""), user.Email)
			second.Await(t, "changes.length == 1")
			expect.Equal(t, "scripts can read the refresh token", storesRefreshToken(t, tab), storage != "cookie")

			page.shareOneRefresh(t, user, tab, second)
			page.surviveOutage(t, user, tab)

			token := runScript(t, tab, tokenScript)
			runScript(t, second, `await auth.logout()`)
			tab.Await(t, `changes.at(-1) == "nobody"`)
			expect.Equal(t, "the other tab", runScript(t, tab, emailScript), "LOGIN_REQUIRED")
			expect.Unauthorized(t, page.server.Me(t, token))
			expect.Equal(t, "the sessions", site.Count(t, "sessions"), 0)
		})
	}

	t.Run("a second factor", func(t *testing.T) {
		user := page.server.SignUp(t)
		logInByScript(t, page.open(t, tab, "memory"), user, "")
		app := harness.Authenticator{Secret: runScript(t, tab,
			`return (await auth.beginTotpEnrollment({password: %s})).secret`, user.Password)}
		recoveryCode := runScript(t, tab,
			`return (await auth.confirmTotpEnrollment({otp: %s})).recovery_codes[0]`, app.Code(t, 1))
		runScript(t, tab, `await auth.logout()`)
		expect.Equal(t, "without a code", logInByScript(t, tab, user, ""), "MFA_REQUIRED")
		expect.Equal(t, "with a wrong code", logInByScript(t, tab, user, "wrong"), "MFA_INVALID")
		expect.Equal(t, "with a code", logInByScript(t, tab, user, recoveryCode), user.Email)
	})

	t.Run("a required second factor", func(t *testing.T) {
		page.open(t, tab, "cookie")
		expect.Equal(t, "the login", logInByScript(t, tab, admin, ""), "MFA_ENROLLMENT_REQUIRED")
		app := harness.Authenticator{Secret: runScript(t, tab, `
			window.enrollmentToken = failure.enrollmentToken;
			return (await auth.beginTotpEnrollment({enrollmentToken})).secret`)}
		expect.Equal(t, "the recovery codes", runScript(t, tab,
			`return (await auth.confirmTotpEnrollment({enrollmentToken, otp: %s})).recovery_codes.length`,
			app.Code(t, 1)), "10")
		expect.Equal(t, "the user", runScript(t, tab, emailScript), admin.Email)
	})

	t.Run("a passkey", func(t *testing.T) {
		user := page.server.SignUp(t)
		tab.Activate(t)
		addAuthenticator(t, page.open(t, tab, "indexeddb"))
		logInByScript(t, tab, user, "")
		expect.Equal(t, "the passkey", runScript(t, tab,
			`return (await auth.registerPasskey({password: %s, name: "Laptop"})).name`, user.Password), "Laptop")
		expect.Equal(t, "the login", runScript(t, tab,
			`await auth.logout(); return (await auth.loginWithPasskey()).email`), user.Email)
		expect.Equal(t, "acr", harness.ParseJWT(t, runScript(t, tab, tokenScript)).ACR, "mfa")
	})

	t.Run("no return to another origin", func(t *testing.T) {
		expect.Mentions(t, runScript(t, tab,
			`return auth.loginWithRedirect({redirectUri: "/", returnTo: %s}).catch(String)`, page.server.URL), "origin")
	})
}

func storesRefreshToken(t *testing.T, tab *browser.Tab) bool {
	return runScript(t, tab, `
		const result = request => new Promise(resolve => request.onsuccess = () => resolve(request.result));
		const database = await result(indexedDB.open("latchkey"));
		const sessions = await result(database.transaction("sessions").objectStore("sessions").getAll());
		return sessions.some(session => session.refreshToken) || document.cookie != "";`) == "true"
}

func isRefresh(r *http.Request) bool {
	return r.Method == http.MethodPost && r.URL.Path == "/api/auth/refresh"
}

// shareOneRefresh holds the first tab's refresh until the second tab wants one too.
func (p clientPage) shareOneRefresh(t *testing.T, user harness.Account, tabs ...*browser.Tab) {
	p.server.Logout(t, runScript(t, tabs[0], tokenScript), "").Want(t, http.StatusOK)
	var refreshes atomic.Int64
	held := make(chan struct{})
	release := sync.OnceFunc(func() { close(held) })
	defer release()
	p.gateway.Intercept(func(_ http.ResponseWriter, r *http.Request) bool {
		if isRefresh(r) {
			refreshes.Add(1)
			<-held
		}
		return false
	})
	for _, tab := range tabs {
		runScript(t, tab, `window.started = auth.me()`)
	}
	harness.Eventually(t, "one tab waits for the other", func() bool {
		return runScript(t, tabs[0], `return (await navigator.locks.query()).pending.length`) == "1"
	})
	release()
	for _, tab := range tabs {
		expect.Equal(t, "the user", runScript(t, tab, `return (await started).email`), user.Email)
	}
	expect.Equal(t, "the refreshes", refreshes.Load(), 1)
}

func (p clientPage) surviveOutage(t *testing.T, user harness.Account, tab *browser.Tab) {
	p.server.Logout(t, runScript(t, tab, tokenScript), "").Want(t, http.StatusOK)
	p.gateway.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method != http.MethodPost {
			return false
		}
		w.Header().Set("Access-Control-Allow-Origin", p.url)
		w.Header().Set("Access-Control-Allow-Credentials", "true")
		w.WriteHeader(http.StatusServiceUnavailable)
		_, _ = io.WriteString(w, `{"success":false,"error":{"code":"SERVICE_UNAVAILABLE","message":"Try again"}}`)
		return true
	})
	expect.Equal(t, "a refresh", runScript(t, tab, emailScript), "SERVICE_UNAVAILABLE")
	expect.Equal(t, "a logout", runScript(t, tab, `await auth.logout()`), "SERVICE_UNAVAILABLE")
	tab.WantConsoleError(t, "status of 503")
	p.gateway.Intercept(nil)
	expect.Equal(t, "after the outage", runScript(t, tab, emailScript), user.Email)
}
