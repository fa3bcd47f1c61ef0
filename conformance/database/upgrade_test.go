package database_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/migrations"
)

var record = flag.Bool("record", false, "add the present schema's database to testdata/stored")

// storedDatabase is a database as a release left it, with its users' credentials and tokens. Every later version must
// open it. Its secrets were made only for this test.
type storedDatabase struct {
	Secret     string          `json:"secret"`
	Migrations []string        `json:"migrations"`
	Rows       []string        `json:"rows"`
	Admin      harness.Account `json:"admin"`
	Enrolled   harness.Account `json:"enrolled"`
	Client     harness.Client  `json:"client"`

	TOTPSecret   string `json:"totp_secret"`
	RecoveryCode string `json:"recovery_code"`
	CompatToken  string `json:"compat_token"`
	Refresh      string `json:"refresh"`
	SpentRefresh string `json:"spent_refresh"`
	OAuthRefresh string `json:"oauth_refresh"`
	// OrgRefresh belongs to a session in an organisation. It is empty before schema 18.
	OrgRefresh string `json:"org_refresh"`
	// APIKey is an organisation's key for API. It is empty before schema 21.
	APIKey string         `json:"api_key"`
	API    harness.Client `json:"api"`
}

// Ten years is the longest lifetime that the settings allow. Record the databases again before their tokens expire.
var storedSettings = harness.Env{
	"LATCHKEY_ISSUER": "https://auth.example.com", "LATCHKEY_EMAIL_VERIFICATION": "off", "LATCHKEY_KEY_ROTATION": "0",
	"LATCHKEY_REFRESH_TTL": "3650d", "LATCHKEY_SESSION_MAX_AGE": "3650d", "JWT_EXPIRY": "3650d",
}

func TestStoredDatabasesUpgradeWithoutLoss(t *testing.T) {
	paths, err := filepath.Glob("testdata/stored/*.json")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found %d stored databases: %v", len(paths), err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			newSite := harness.EmptySQLite
			if strings.Contains(path, "postgres") {
				newSite = harness.EmptyPostgres
			}
			site, old := newSite(t), new(storedDatabase)
			recorded := fixture.ProjectFile(t, filepath.Join("conformance", "database", path))
			must.Succeed(t, json.Unmarshal([]byte(recorded), old))
			current := migrationsOf(t, site)
			for i, released := range old.Migrations {
				if i >= len(current) || current[i] != released {
					t.Fatalf("migration %d was released and has been edited: add a new one instead", i+1)
				}
			}
			site.Restore(t, old.Migrations, old.Rows)
			site.Env["LATCHKEY_SECRET"] = old.Secret
			server := site.Start(t, storedSettings)
			useStored(t, server, old)
			// Both accounts are self-registered and never verified their email address, but the admin's is never taken
			// over.
			for email, warned := range map[string]bool{old.Admin.Email: false, old.Enrolled.Email: true} {
				page := server.Get(t, "/reset-password?token="+fixture.MailedReset(t, server, site.Inbox(), email, 1))
				expect.Equal(t, "a reset removes factors", strings.Contains(string(page.Body), "also removes"), warned)
			}
		})
	}
}

func useStored(t *testing.T, server *harness.Server, old *storedDatabase) {
	server.Do(t, harness.Request{Path: "/api/v1/auth/profile", Bearer: old.CompatToken}).Want(t, http.StatusOK)
	server.Grant(t, old.Client.Refresh(old.OAuthRefresh))
	if old.OrgRefresh != "" {
		claims := harness.ParseJWT(t, server.Grant(t, old.Client.Refresh(old.OrgRefresh)).AccessToken).Payload
		expect.Mentions(t, string(claims), `"org_permissions":["project:read"]`)
	}
	if old.APIKey != "" {
		expect.Equal(t, "the API key is active", server.Introspect(t, old.API, old.APIKey).Active, true)
	}
	next := server.Rotate(t, old.Refresh)
	expect.Mentions(t, server.Me(t, next.AccessToken).Want(t, http.StatusOK).String(), "post:write")
	expect.Unauthorized(t, server.Refresh(t, old.SpentRefresh))
	expect.Unauthorized(t, server.Me(t, next.AccessToken)) // The server recognized the replay.
	server.SignIn(t, old.Admin)

	server.Login(t, old.Enrolled.Email, old.Enrolled.Password).WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
	for _, code := range []string{codeAt(t, old.TOTPSecret, 30*time.Second), old.RecoveryCode} {
		server.Grant(t, old.Client.Password(old.Enrolled, "otp", code))
	}
	newcomer := server.SignIn(t, server.SignUp(t))
	expect.Mentions(t, server.Me(t, newcomer.AccessToken).String(), `"role":null`)
}

func codeAt(t *testing.T, secret string, offset time.Duration) string {
	code, err := totp.GenerateCode(secret, time.Now().Add(offset))
	must.Succeed(t, err)
	return code
}

func migrationsOf(t *testing.T, site *harness.Site) (scripts []string) {
	steps, err := migrations.For(migrations.Engine(site.DB.Name))
	must.Succeed(t, err)
	for _, step := range steps {
		scripts = append(scripts, step.SQL)
	}
	return scripts
}

// TestARestoredDumpWorks creates a recording like those in testdata/stored. With -record, it saves the recording there.
func TestARestoredDumpWorks(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		made := &storedDatabase{
			Secret: harness.NewSecret(), Migrations: migrationsOf(t, site), Admin: harness.NewAccount(),
		}
		made.Admin.Password += " ünïcödé"
		site.Env["LATCHKEY_SECRET"] = made.Secret
		made.Client = site.CreateClient(t, "app", fixture.AllGrants+"--org-mode optional")
		site.Run(t, "role", "set", "editor", "post:write").WantSuccess(t)
		server := site.Start(t, storedSettings)
		server.Register(t, made.Admin).Want(t, http.StatusCreated)
		made.SpentRefresh = server.SignIn(t, made.Admin).RefreshToken
		made.Refresh = server.Rotate(t, made.SpentRefresh).RefreshToken
		made.OAuthRefresh = server.Grant(t, made.Client.Password(made.Admin)).RefreshToken
		site.Run(t, "org", "create", "--slug", "acme")
		site.Run(t, "org", "role", "set", "member", "project:read")
		site.Run(t, "org", "member", "add", "acme", made.Admin.Email)
		made.OrgRefresh = server.Grant(t, made.Client.Password(made.Admin, "organization", "acme")).RefreshToken
		made.API = site.CreateClient(t, "orders", "--type api --api-keys")
		made.APIKey = harness.Printed[struct{ Key string }](t,
			site.Run(t, "apikey", "create", "--org", "acme", "--api", "orders", "--expires", "3650d", "--json")).Key
		made.CompatToken = harness.Decode[struct{ Token string }](t,
			server.Do(t, harness.Request{Path: "/api/v1/auth/login", JSON: made.Admin})).Token
		site.Run(t, "keys", "rotate").WantSuccess(t)

		made.Enrolled = server.SignUp(t)
		setUp := harness.Request{
			Path: "/api/auth/mfa/totp", Bearer: server.SignIn(t, made.Enrolled).AccessToken, JSON: made.Enrolled,
		}
		made.TOTPSecret = harness.Data[struct{ Secret string }](t, server.Do(t, setUp), http.StatusOK).Secret
		setUp.Path, setUp.JSON = setUp.Path+"/confirm", map[string]string{"otp": codeAt(t, made.TOTPSecret, 0)}
		made.RecoveryCode = harness.Data[struct {
			Codes []string `json:"recovery_codes"`
		}](t, server.Do(t, setUp), http.StatusOK).Codes[0]
		server.Stop(t)

		made.Rows = site.Inserts(t)
		site.Empty(t)
		site.Restore(t, made.Migrations, made.Rows)
		useStored(t, site.Start(t, storedSettings), made)
		if *record && !t.Failed() {
			content, err := json.MarshalIndent(made, "", " ")
			must.Succeed(t, err)
			name := fmt.Sprintf("testdata/stored/schema-%d-%s.json", len(made.Migrations), site.DB.Name)
			must.Succeed(t, os.WriteFile(name, append(content, '\n'), 0o600))
		}
	})
}
