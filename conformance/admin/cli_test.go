package admin_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

type listedClient struct {
	ID        string   `json:"client_id"`
	Public    bool     `json:"public"`
	Grants    []string `json:"grants"`
	Scopes    []string `json:"scopes"`
	Audiences []string `json:"audiences"`
}

func tryCommand(t *testing.T, site *harness.Site, command string) harness.Result {
	t.Helper()
	return site.Exec(t, harness.Command{Args: strings.Fields(command)})
}

func TestHelpAndVersionNeedNoDatabase(t *testing.T) {
	site := harness.EmptySQLite(t)
	for command, words := range map[string]string{
		"--help":        "serve migrate version client user",
		"client --help": "create list rotate-secret delete",
		"client create --help": "--id --public --trusted --grant --scope --audience --redirect-uri --json " +
			"client_credentials",
		"user create --help": "--email --role password",
		"version":            "latchkey",
	} {
		printed := tryCommand(t, site, command).WantSuccess(t).Stdout
		for word := range strings.FieldsSeq(words) {
			expect.Mentions(t, printed, word)
		}
	}
	if version := harness.Printed[struct{ Version string }](t,
		site.Run(t, "version", "--json")); version.Version == "" {
		t.Error("version --json has no version")
	}
	tryCommand(t, site, "serv").WantFailure(t, "serv")
	tryCommand(t, site, "client lsit").WantFailure(t, "lsit")
	files, err := os.ReadDir(site.DB.Dir)
	must.Succeed(t, err)
	expect.Equal(t, "files in the data directory", len(files), 0)
}

func TestBadClientsAreRefused(t *testing.T) {
	site := harness.EmptySQLite(t)
	for flags, cause := range map[string]string{
		"--grant password":                        "id",
		"--id 42 --grant password":                "digits",
		"--id latchkey-standard --grant password": "reserved",
		"--id app":               "grant",
		"--id app --grant magic": "client_credentials",
		"--id app --public --grant client_credentials":  "public",
		"--id app --grant password --redirect-uri /app": "absolute",
	} {
		tryCommand(t, site, "client create "+flags).WantFailure(t, cause)
	}
	expect.Equal(t, "clients", harness.Printed[[]listedClient](t, site.Run(t, "client", "list", "--json")),
		[]listedClient{})
}

func TestClientCommands(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		account := server.SignUp(t)
		// This test creates clients while a server runs. Other tests create them before the first start.
		app := site.CreateClient(t, "app", fixture.AllGrants+"--scope read --audience "+fixture.OrdersAPI)
		server.Grant(t, app.Credentials())
		expect.Equal(t, "a public client's secret", site.CreateClient(t, "spa", "--public --grant password").Secret, "")
		tryCommand(t, site, "client create --id app --grant password").WantFailure(t, "app")

		listing := site.Run(t, "client", "list", "--json")
		expect.Omits(t, listing.Stdout, app.Secret)
		expect.Equal(t, "clients", harness.Printed[[]listedClient](t, listing), []listedClient{
			{
				"app", false, []string{"password", "refresh_token", "client_credentials"}, []string{"read"},
				[]string{fixture.OrdersAPI},
			},
			{"spa", true, []string{"password"}, []string{}, []string{}},
		})
		expect.Mentions(t, site.Run(t, "client", "list").Stdout, "spa")

		overlapping := harness.Printed[harness.Client](t,
			tryCommand(t, site, "client rotate-secret app --overlap 1h --json"))
		server.Grant(t, overlapping.Credentials())
		server.Grant(t, app.Credentials())
		current := harness.Printed[harness.Client](t,
			tryCommand(t, site, "client rotate-secret app --overlap 0 --json"))
		for _, old := range []harness.Client{app, overlapping} {
			server.Do(t, old.Credentials()).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
		}

		tokens := server.Grant(t, current.Password(account))
		site.Run(t, "client", "delete", "app")
		server.Do(t, current.Refresh(tokens.RefreshToken)).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
		server.Userinfo(t, tokens.AccessToken).Want(t, http.StatusUnauthorized)
		tryCommand(t, site, "client create --id app --grant password").WantFailure(t, "app") // IDs are never reused.
		tryCommand(t, site, "client delete nobody").WantFailure(t, "nobody")
	})
}

func TestUserCommands(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		create := func(password, flags string) harness.Result {
			return site.Exec(t, harness.Command{
				Args: strings.Fields("user create --json " + flags), Stdin: password + "\n",
			})
		}
		const password = " spaces are kept "
		first := harness.Printed[harness.User](t, create(password, "--email Ann@Example.com --username ann --name Ann"))
		create(password, "--email bo@example.com --role viewer --role operator").WantSuccess(t)
		create(password, "--email ANN@example.com").WantFailure(t, "exists")
		create(password, "--email cy@example.com --role wizard").WantFailure(t, "wizard")
		create("short", "--email cy@example.com").WantFailure(t, "8 characters")

		listing := site.Run(t, "user", "list", "--json")
		expect.Omits(t, listing.Stdout, "$2a$")
		users := harness.Printed[[]harness.User](t, listing)
		if len(users) != 2 {
			t.Fatalf("want two users:\n%s", listing.Stdout)
		}
		expect.Equal(t, "first user", users[0], first)
		expect.Equal(t, "email", first.Email, "ann@example.com")
		expect.SameSet(t, "first user's roles", first.Roles, "admin")
		expect.SameSet(t, "second user's roles", users[1].Roles, "viewer", "operator")
		expect.Mentions(t, site.Run(t, "user", "list").Stdout, "bo@example.com")

		server := site.Start(t, harness.Env{"LATCHKEY_DEFAULT_ROLE": "guest"})
		expect.Equal(t, "uuid", fixture.Me(t, server, harness.Account{Email: first.Email, Password: password}).
			UUID, first.UUID)
		expect.SameSet(t, "default role", fixture.Me(t, server, server.SignUp(t)).Roles, "guest")
	})
}
