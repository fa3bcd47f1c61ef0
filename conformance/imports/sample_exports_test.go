package imports_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// sampleExport is a test case from testdata/expected.json.
type sampleExport struct {
	Args  []string `json:"args"`
	Users []struct {
		Email         string          `json:"email"`
		Password      string          `json:"password"`
		EmailVerified bool            `json:"email_verified"`
		Disabled      bool            `json:"disabled"`
		ID            json.RawMessage `json:"id"`
		ExternalID    string          `json:"external_id"`
		TOTP          string          `json:"totp"`
		Name          string          `json:"name"`
	} `json:"users"`
}

var linkedProviders = map[string]string{
	"keycloak-users": "github", "auth0-csv": "google", "auth0-pair": "google", "supabase": "github",
	"firebase-json": "google", "firebase-csv": "google", "devise": "github", "better-auth": "github",
}

func TestEverySampleExportImportsItsUsers(t *testing.T) {
	text, err := os.ReadFile("testdata/expected.json")
	must.Succeed(t, err)
	var shapes map[string]sampleExport
	must.Succeed(t, json.Unmarshal(text, &shapes))
	for name, want := range shapes {
		t.Run(name, func(t *testing.T) {
			harness.Each(t, func(t *testing.T, site *harness.Site) {
				copySampleFiles(t, site)
				summary := tryImport(t, site, want.Args...).WantSuccess(t).Stdout
				users := usersByEmail(t, site)
				want.checkUsers(t, users, summary)
				if provider := linkedProviders[name]; provider != "" {
					linked := users["dev@example.com"].Identities
					expect.Equal(t, "identity", len(linked) == 1 && linked[0].Provider == provider, true)
				}
				want.checkLogins(t, site)
			})
		})
	}
}

func (s sampleExport) checkUsers(t *testing.T, users map[string]exportedUser, summary string) {
	t.Helper()
	expect.Equal(t, "users", len(users), len(s.Users))
	canLogIn, closed := 0, 0
	for _, want := range s.Users {
		got := users[want.Email]
		expect.Equal(t, want.Email,
			fmt.Sprint(got.EmailVerified, got.Disabled, got.PasswordHash != "", got.HadSecondFactor, got.ExternalID),
			fmt.Sprint(want.EmailVerified, want.Disabled, want.Password != "", want.TOTP != "", want.ExternalID))
		if want.Name != "" {
			expect.Equal(t, "name", got.Name, want.Name)
		}
		if id := strings.Trim(string(want.ID), `"`); !slices.Contains([]string{"null", fmt.Sprint(got.ID), got.UUID}, id) {
			t.Errorf("%s has the ids %d and %s, want %s", want.Email, got.ID, got.UUID, id)
		}
		if want.Disabled {
			closed++
		} else if want.Password != "" {
			canLogIn++
		}
	}
	expect.Mentions(t, summary,
		fmt.Sprintf("old password: %d\n  Without a password, so they must reset it to log in: %d\n"+
			"  Closed: %d\n", canLogIn, len(users)-canLogIn-closed, closed))
}

func (s sampleExport) checkLogins(t *testing.T, site *harness.Site) {
	t.Helper()
	server := site.Start(t)
	server.Login(t, s.Users[0].Email, "not the password").Want(t, http.StatusUnauthorized)
	for _, user := range s.Users {
		switch {
		case user.Password == "":
			server.Login(t, user.Email, "any password").Want(t, http.StatusUnauthorized)
		case user.Disabled:
			expect.Mentions(t, expect.Unauthorized(t, server.Login(t, user.Email, user.Password)).Message, "disabled")
		default:
			logIn(t, server, user.Email, user.Password, user.TOTP)
		}
	}
}

func TestDatabaseDumpRevealsNoImportedSecret(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const md5OfPassword = "5f4dcc3b5aa765d61d8327deb882cf99"
		writeFile(t, site, "pepper.json", `{"pepper": "word"}`)
		writeFile(t, site, "users.csv", "email,password,totp_secret\na@example.com,"+md5OfPassword+","+totpKey+
			"\nb@example.com,"+md5OfPassword+",\n")
		site.Run(t, "user", "import", "users.csv", "--hash-options", "pepper.json")
		for _, secret := range []string{md5OfPassword, totpKey, `"word"`} {
			expect.Omits(t, site.Dump(t), secret)
		}

		// An export contains the password hashes, but not the pepper.
		site.Run(t, "user", "export", "out.csv")
		site.SQL(t, "DELETE FROM totp_factors")
		site.SQL(t, "DELETE FROM users")
		tryImport(t, site, "out.csv").WantFailure(t, "pepper")
		expect.Mentions(t, site.Run(t, "user", "import", "out.csv", "--hash-options", "pepper.json").Stdout,
			"second factors: a password alone opens these accounts: 1")

		server := site.Start(t)
		server.Login(t, "a@example.com", "password").Want(t, http.StatusUnauthorized)
		logIn(t, server, "a@example.com", "pass", "")
		expect.Equal(t, "peppers while one is needed", site.Count(t, "hash_secrets"), 1)
		logIn(t, server, "b@example.com", "pass", "")
		expect.Equal(t, "peppers after the last login", site.Count(t, "hash_secrets"), 0)
		logIn(t, server, "b@example.com", "pass", "")
	})
}

func TestExportPreservesImportedData(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		copySampleFiles(t, site)
		writeFile(t, site, "one.json",
			`{"user_id":"github|77","email":"x@example.com","logins_count":1,"groups":["Ops Team"],
			"app_metadata":{"plan":"=gold;\"1\""},"identities":[{"provider":"apple","user_id":"0.a b"}]}`)
		site.Run(t, "user", "import", "one.json", "wordpress-users.csv")
		want := usersByEmail(t, site)
		x := want["x@example.com"]
		expect.Equal(t, "the user", fmt.Sprint(x.ExternalID, x.Roles, x.Attributes, x.Identities),
			`github|77[ops-team user] map[plan:=gold;"1"] [{apple 0.a b} {github 77}]`)
		for _, name := range []string{"out.csv", "out.json", "out.jsonl"} {
			site.Run(t, "user", "export", name)
			site.SQL(t, "DELETE FROM identities")
			site.SQL(t, "DELETE FROM users")
			site.Run(t, "user", "import", name)
			expect.Equal(t, "users after "+name, usersByEmail(t, site), want)
		}
		logIn(t, site.Start(t), "bruno@example.com", "grüne Wiese 7", "")
		expect.Mentions(t, site.Run(t, "user", "list", "--search", "GitHub|77").Stdout, "x@example.com")

		writeFile(t, site, "again.csv", "email,provider,uid\ny@example.com,github,77\n")
		tryImport(t, site, "again.csv").WantFailure(t, "row 2: identity is taken")
	})
}
