package browser_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(browser.Main(m)) }

// signIn submits the sign-in form that the tab shows.
func signIn(t *testing.T, tab *browser.Tab, account harness.Account) {
	t.Helper()
	tab.Fill(t, "Email or username", account.Email)
	tab.Fill(t, "Password", account.Password)
	tab.Click(t, "Sign in")
}

// servePage serves one page on loopback, and returns its URL.
func servePage(t *testing.T, html string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!doctype html>"+html)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestTheAccessibilityAndCSPChecksCanFail(t *testing.T) {
	t.Parallel()
	tab := browser.New(t)
	tab.Open(t, servePage(t, `<meta http-equiv="Content-Security-Policy" content="script-src 'none'"><script>0</script>
		<style>@media (prefers-color-scheme: dark) { p { color: #eee } }</style><p style="width: 400px">Some text</p><input>`))
	tab.WantConsoleError(t, "Content Security Policy")
	findings := strings.Join(tab.Findings(t), "\n")
	for _, want := range []string{"dark: color-contrast", "light: label", "wider than a phone"} {
		if !strings.Contains(findings, want) {
			t.Errorf("%q is not among the findings:\n%s", want, findings)
		}
	}
}
