package browser_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

const (
	apacheProgram = "/usr/sbin/apache2"
	apacheModules = "/usr/lib/apache2/modules"
)

// Every request to /app/ refreshes the token, because the token always expires within an hour.
const apacheConfig = `
LoadModule mpm_event_module ${MODULES}/mod_mpm_event.so
LoadModule authn_core_module ${MODULES}/mod_authn_core.so
LoadModule authz_core_module ${MODULES}/mod_authz_core.so
LoadModule authz_user_module ${MODULES}/mod_authz_user.so
LoadModule dir_module ${MODULES}/mod_dir.so
LoadModule include_module ${MODULES}/mod_include.so
LoadModule auth_openidc_module ${MODULES}/mod_auth_openidc.so
Listen ${ADDRESS}
ServerName ${ADDRESS}
User #65534
Group #65534
StartServers 1
PidFile pid
ErrorLog log
DefaultRuntimeDir .
DocumentRoot .

OIDCProviderMetadataURL ${ISSUER}/.well-known/openid-configuration
OIDCClientID ${CLIENT_ID}
OIDCClientSecret ${CLIENT_SECRET}
OIDCRedirectURI http://${ADDRESS}/app/callback
OIDCCryptoPassphrase ${PASSPHRASE}
OIDCScope "openid email"
OIDCCookieSameSite On
OIDCRefreshAccessTokenBeforeExpiry 3600

<Location /app/>
  AuthType openid-connect
  Require valid-user
  Options +Includes
  SetOutputFilter INCLUDES
</Location>
`

func TestApacheModAuthOpenIDC(t *testing.T) {
	site := harness.SQLite(t)
	for _, needed := range []string{apacheProgram, apacheModules + "/mod_auth_openidc.so"} {
		if _, err := os.Stat(needed); err != nil {
			testdb.Skip(t, "apache2-bin and libapache2-mod-auth-openidc are not both installed")
		}
	}
	server := site.Start(t)
	account, apache, tab := server.SignUp(t), startApache(t, site, server), browser.New(t)
	page := apache + "/app/page"
	shownToken := func() string {
		t.Helper()
		tab.Want(t, "Hello "+account.Email)
		token := strings.Fields(tab.Text(t))[2]
		wantOwner(t, server, token, account)
		return token
	}

	tab.Open(t, page)
	signIn(t, tab, account)
	tab.Click(t, "Allow")
	first := shownToken()
	tab.Reload(t)
	refreshed := shownToken()
	if refreshed == first {
		t.Error("Apache has not refreshed its token")
	}

	tab.Open(t, apache+"/app/callback?logout="+url.QueryEscape(apache+"/"))
	tab.Want(t, "Goodbye")
	server.Userinfo(t, refreshed).Want(t, http.StatusUnauthorized)
	tab.Open(t, page)
	signIn(t, tab, account)
	shownToken()

	// Apache keeps its session after a failed refresh, so only a back-channel logout can end it.
	tab.Open(t, server.Issuer+"/logout")
	tab.Click(t, "Sign out")
	site.AwaitEmptyQueue(t)
	tab.Open(t, page)
	tab.Want(t, "to continue to Intranet")
}

// startApache registers a client, runs Apache as that client, and returns its URL.
func startApache(t *testing.T, site *harness.Site, server *harness.Server) string {
	t.Helper()
	dir := apacheFolder(t)
	for attempt := range 3 { // Another test may take the port first.
		probe := httptest.NewServer(nil)
		probe.Close()
		base := probe.URL
		client := site.CreateClient(t, fmt.Sprint("apache-", attempt),
			"--name Intranet --type web --redirect-uri "+base+"/app/callback"+
				" --backchannel-logout-uri "+base+"/app/callback?logout=backchannel")
		cmd := exec.CommandContext(t.Context(), apacheProgram, "-d", dir, "-f", "config", "-DFOREGROUND")
		cmd.Env = []string{
			"MODULES=" + apacheModules, "ADDRESS=" + probe.Listener.Addr().String(), "ISSUER=" + server.Issuer,
			"CLIENT_ID=" + client.ID, "CLIENT_SECRET=" + client.Secret, "PASSPHRASE=" + harness.NewSecret(),
		}
		cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Apache signals its whole group as it stops.
		cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
		running, exited := context.WithCancel(context.Background())
		var printed []byte
		go func() {
			defer exited()
			printed, _ = cmd.CombinedOutput() // Apache is stopped when the test ends.
		}()
		logged := func() string {
			log, _ := os.ReadFile(filepath.Join(dir, "log")) // The log does not exist at first.
			return string(log)
		}
		t.Cleanup(func() {
			if <-running.Done(); t.Failed() {
				t.Logf("Apache says:\n%s%s", printed, logged())
			}
		})
		harness.Eventually(t, "Apache listens", func() bool {
			return running.Err() != nil || strings.Contains(logged(), "resuming normal operations")
		})
		if running.Err() == nil {
			return base
		}
	}
	t.Fatal("Apache did not start")
	return ""
}

// apacheFolder returns a folder outside t.TempDir, which Apache cannot read once it has dropped root privileges.
func apacheFolder(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "latchkey-apache-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	err = errors.Join(os.Chmod(dir, 0o755), os.CopyFS(dir, fstest.MapFS{
		"config":     {Data: []byte(apacheConfig)},
		"index.html": {Data: []byte("Goodbye")},
		"app/page": {
			Data: []byte(`Hello <!--#echo var="OIDC_CLAIM_email" --> <!--#echo var="OIDC_access_token" -->`),
		},
	}))
	if err != nil {
		t.Fatal(err)
	}
	return dir
}
