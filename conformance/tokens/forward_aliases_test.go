package tokens_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestForwardAuthRefusesAliasesThatOlderBlocksPassOn(t *testing.T) {
	server := startWiki(t, harness.SQLite(t), "")
	user := server.NewPerson(t)
	b := newWikiBrowser(t, server, user.Account).signInToApp(t)
	const printed, printedForNginx = "&preflight=allow", "&preflight=allow&redirect_status=401"
	askForAPI := func(name string) *harness.Response {
		return server.Do(t, harness.Request{Path: "/forward-auth", Bearer: user.AccessToken}.With(name, forged))
	}

	for _, name := range spellings("X-Auth-Email-Verified") {
		want := http.StatusForbidden
		// The older Traefik block drops these after the auth request.
		if strings.Trim(name[1:2]+name[6:7], "-_") == "" {
			want = http.StatusOK
		}
		b.forwardAuth(t, printed, name, forged).Want(t, want)
	}
	// The names come from a real response, so that the test covers any new identity header.
	for name := range b.forwardAuth(t, printed).Header {
		if !strings.HasPrefix(name, "X-Auth-") {
			continue
		}
		dotted, underscored := strings.ReplaceAll(name, "-", "."), strings.ReplaceAll(name, "-", "_")
		refused := b.forwardAuth(t, printed, dotted, forged).Want(t, http.StatusForbidden)
		expect.Mentions(t, strings.ToLower(string(refused.Body)), strings.ToLower(dotted))
		b.forwardAuth(t, printed, dotted, forged, "X-Forwarded-Method", "OPTIONS", "Access-Control-Request-Method",
			"PUT").
			Want(t, http.StatusForbidden)
		b.forwardAuth(t, printedForNginx, underscored, forged).Want(t, http.StatusForbidden)
		askForAPI(underscored).Want(t, http.StatusForbidden)
	}
	// Proxies overwrite the exact names, and no app reads the other names here as identity headers.
	for _, name := range append([]string{"X-Auth-Email", "X.Auth.Token", "X.Auth.Emails"}, unrelatedHeaders...) {
		b.forwardAuth(t, printedForNginx, name, forged).Want(t, http.StatusOK)
		askForAPI(name).Want(t, http.StatusOK)
	}
}
