package apps_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

type object = map[string]any

func TestCreatePrintsWhatAnAppAsksFor(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_ISSUER"] = "https://auth.test/id"
	admin := site.Start(t).NewPerson(t)
	printed := site.Run(t, append([]string{"client", "create", "--id", "wiki"}, strings.Fields(fixture.WebFlags)...)...)
	shown := site.Run(t, "client", "show", "wiki").Stdout
	response := admin.Call(t, "POST /api/admin/clients",
		object{"client_id": "blog", "type": "web", "redirect_uris": []string{fixture.AppCallback}})
	for _, text := range []string{printed.Stdout, shown, string(response.Want(t, http.StatusCreated).Body)} {
		for _, path := range []string{
			"/.well-known/openid-configuration", "/.well-known/jwks.json", "/oauth2/authorize", "/oauth2/token",
			"/oauth2/userinfo", "/oauth2/logout",
		} {
			expect.Mentions(t, text, "https://auth.test/id"+path)
		}
		expect.Mentions(t, text, "offline_access")
		expect.Equal(t, "a secret is shown", strings.Contains(text, "lks_"), text != shown)
	}
	site.Run(t, "client", "create", "--id", "orders", "--type", "api")
	expect.Omits(t, site.Run(t, "client", "create", "--id", "old", "--grant", "password").Stdout, "http")
}

func TestRedirectURIsThatCanBeRegistered(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	_, visitor := o.NewSignedInUser(t)
	for i, row := range []struct{ flags, uri, refusal string }{
		{"--type native", "cursor://callback", ""},
		{"--type native", "cursor://anysphere.cursor-mcp/oauth/callback", ""},
		{"--type native", "myapp:/callback", ""},
		{"--type native", "myapp://", ""},
		{"--type web --allow-http", "http://nas.lan/cb", ""},
		{"--type web --allow-http", "http://192.168.1.9:8096/cb", ""},
		{"--type web", "http://nas.lan/cb", "--allow-http"},
		{"--type web", "cursor://callback", "--type native"},
		{"--type web --allow-http", "http://localhost@nas.lan/cb", "must use"},
		{"--type native", "JavaScript://x/%0aalert(1)", "must use"},
		{"--type native", "file:///etc/passwd", "must use"},
		{"--type native", "ms-msdt://x", "must use"},
		{"--type native", "data:text/html,x", "must be absolute"},
		{"--type native", "https:/x", "must use"},
	} {
		id, flags := fmt.Sprint("app", i), row.flags+" --trusted --redirect-uri "+row.uri
		if row.refusal != "" {
			o.Site.Exec(t, harness.Command{Args: strings.Fields("client create --id " + id + " " + flags)}).
				WantFailure(t, row.refusal)
			continue
		}
		flow := fixture.NewCodeFlow(o.Site.CreateClient(t, id, flags), "redirect_uri", row.uri)
		response := o.Do(t, harness.Request{Path: flow.Path()}.With("Cookie", visitor.Cookies()))
		query, returned := strings.CutPrefix(response.Header.Get("Location"), row.uri+"?")
		expect.Equal(t, row.uri+" is returned to", returned, true)
		o.Grant(t, flow.Redeem(must.Value(url.ParseQuery(query)).Get("code")))
	}
}

func TestASecretFromASecretStore(t *testing.T) {
	site := harness.SQLite(t)
	server, secret := site.Start(t), "aB3+x/9%zz Qr7:Lm2=&Vt8kP0sW5yN1cD4e="
	file := func(content string) string {
		path := filepath.Join(t.TempDir(), "secret")
		must.Succeed(t, os.WriteFile(path, []byte(content), 0o600))
		return path
	}
	wide := "\xff\xfe" + strings.Join(strings.Split(secret+"\r\n", ""), "\x00") + "\x00"
	for i, content := range []string{secret, secret + "\n", "\uFEFF" + secret + "\r\n", wide} {
		app := harness.Client{ID: fmt.Sprint("app+", i), Secret: secret}
		created := site.Run(t, "client", "create", "--id", app.ID, "--type", "service", "--secret-file", file(content))
		expect.Omits(t, created.Stdout, secret)
		server.Grant(t, app.Credentials())
		// As curl -u sends it, without form-encoding.
		server.Grant(t, app.Credentials().With("Authorization", "Basic "+
			base64.StdEncoding.EncodeToString([]byte(app.ID+":"+secret))))
	}
	expect.Omits(t, site.Dump(t), secret)
	for content, refusal := range map[string]string{
		"": "empty", secret[:31]: "32", secret + "\n" + secret: "one line", strings.Repeat("ab", 20): "random",
	} {
		site.Exec(t, harness.Command{Args: []string{"client", "edit", "app+0", "--secret-file", file(content)}}).
			WantFailure(t, refusal)
	}
	expect.Omits(t, site.Exec(t, harness.Command{Args: []string{"client", "edit", "app+0", "--secret-file", secret}}).
		WantFailure(t, "path of a file").Stderr, secret)

	next := harness.Client{ID: "app+0", Secret: harness.NewSecret()}
	site.Run(t, "client", "rotate-secret", "app+0", "--overlap", "1h", "--secret-file", file(next.Secret))
	server.Grant(t, next.Credentials())
	server.Grant(t, harness.Client{ID: "app+0", Secret: secret}.Credentials())
}

func TestAClientCanSwitchBetweenPublicAndConfidential(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	app, public := o.Site.CreateClient(t, "shop", fixture.WebFlags), harness.Client{ID: "shop"}
	_, visitor := o.NewSignedInUser(t)
	unproved := fixture.NewCodeFlow(public, "code_challenge", "", "code_challenge_method", "")
	code := unproved.Code(t, visitor.Open(t, unproved.Path()))

	o.Site.Run(t, "client", "edit", "shop", "--public")
	o.Obtain(t, visitor, public)
	expect.InvalidGrant(t, o.Do(t, unproved.Redeem(code, "code_verifier", "")))
	unproved.WantError(t, visitor.Open(t, unproved.Path()), "invalid_request")

	again := harness.Printed[harness.Client](t, o.Site.Run(t, "client", "edit", "shop", "--type", "web", "--json"))
	o.Obtain(t, visitor, again)
	for _, stale := range []harness.Client{app, public} {
		o.Do(t, stale.Refresh("any")).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
	}
	o.Site.Exec(t, harness.Command{Args: []string{"client", "edit", "shop", "--type", ""}}).WantFailure(t,
		"not removed")
}

func TestTheFirstAdminOfTheStartPageIsVerified(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	for _, first := range []bool{true, false} {
		account := harness.NewAccount()
		server.NewVisitor(t).Open(t, "/register").
			Submit(t, "name", account.Name, "email", account.Email, "password", account.Password).WantPage(t, "/")
		app := site.CreateClient(t, account.Username, "--grant password --scope email")
		claims := harness.ParseJWT(t, server.Grant(t, app.Password(account, "scope", "email")).AccessToken)
		expect.Equal(t, "email_verified", claims.EmailVerified, &first)
	}
}
