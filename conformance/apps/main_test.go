// Package apps_test connects third-party software, with its default settings, as docs/connect.md describes. It also
// tests access rules, claims and the explanations of refused requests.
package apps_test

import (
	"html"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// install is a server as an operator first starts it, with an admin that is created from the settings.
type install struct {
	*harness.Server
	site  *harness.Site
	admin harness.Account
}

func newInstall(t *testing.T) install {
	t.Helper()
	site, admin := harness.SQLite(t), harness.NewAccount()
	return install{site: site, admin: admin, Server: site.Start(t, harness.Env{
		"DEFAULT_USER_NAME": admin.Name, "DEFAULT_USER_USERNAME": admin.Username,
		"DEFAULT_USER_EMAIL": admin.Email, "DEFAULT_USER_PASSWORD": admin.Password,
	})}
}

// register creates a client with only a type and a redirect URI, and returns the command's output.
func (i install) register(t *testing.T, kind, callback string) harness.Result {
	t.Helper()
	return i.site.Run(t, "client", "create", "--json", "--id", "app", "--type", kind, "--redirect-uri", callback)
}

// appTab acts as a browser that visits an app. It connects to that app only.
type appTab struct {
	origin  string
	cookies map[string]string
}

type appPage struct {
	status int
	body   string
	// away is the target of a redirect that leaves the app.
	away string
}

func newAppTab(address string) *appTab {
	return &appTab{origin: "http://" + address, cookies: map[string]string{}}
}

// send posts a form, or gets a page if form is nil. It follows redirects within the app.
func (a *appTab) send(t *testing.T, address string, form url.Values) appPage {
	t.Helper()
	if strings.HasPrefix(address, "/") {
		address = a.origin + address
	}
	if !strings.HasPrefix(address+"/", a.origin+"/") {
		return appPage{away: address}
	}
	method := http.MethodGet
	if form != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(t.Context(), method, address, strings.NewReader(form.Encode()))
	must.Succeed(t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for name, value := range a.cookies {
		request.Header.Add("Cookie", name+"="+value)
	}
	request.Header.Set("Cookie", strings.Join(request.Header.Values("Cookie"), "; "))
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	must.Succeed(t, err)
	defer response.Body.Close()
	for _, cookie := range response.Cookies() {
		if a.cookies[cookie.Name] = cookie.Value; cookie.Value == "" {
			delete(a.cookies, cookie.Name)
		}
	}
	if location := response.Header.Get("Location"); location != "" {
		return a.send(t, location, nil)
	}
	body, err := io.ReadAll(response.Body)
	must.Succeed(t, err)
	return appPage{status: response.StatusCode, body: string(body)}
}

var (
	formAction  = regexp.MustCompile(`<form [^>]*action="([^"]+)"`)
	hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)
)

// submit posts the first form of a page. The form is the app's own, or carries an authorization response to the app.
func (a *appTab) submit(t *testing.T, page string) appPage {
	t.Helper()
	action, form := formAction.FindStringSubmatch(page), url.Values{}
	if action == nil {
		t.Fatalf("there is no form in %.600s", page)
	}
	for _, input := range hiddenInput.FindAllStringSubmatch(page, -1) {
		form.Set(input[1], html.UnescapeString(input[2]))
	}
	return a.send(t, html.UnescapeString(action[1]), form)
}

// signIn starts at the app, signs in, consents, and returns the page that the app finally shows.
func (a *appTab) signIn(t *testing.T, start string, visitor *harness.Visitor, account harness.Account) appPage {
	t.Helper()
	page := a.send(t, start, nil)
	if page.away == "" { // The app shows a page with a sign-in button.
		page = a.submit(t, page.body)
	}
	visit := visitor.Open(t, page.away)
	if visit.Path == "/login" {
		visit = visit.SignIn(t, account).Submit(t, "decision", "allow")
	}
	if visit.Away == nil {
		return a.submit(t, string(visit.Body))
	}
	return a.send(t, visit.Away.String(), nil)
}
