package configs_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestApplyMakesTheInstallMatch(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		path := saveDocsExample(t, site, standin.NewReceiver(t))
		empty := site.Dump(t)
		dry := site.Run(t, "apply", path, "--dry-run").Stdout
		expect.Mentions(t, dry, "+ client shop")
		expect.Omits(t, dry, "whsec_")
		expect.Equal(t, "the database after a dry run", site.Dump(t), empty)

		first := site.Run(t, "apply", path).Stdout
		expect.Mentions(t, first, "secret: whsec_")
		expect.Omits(t, first, site.Env["SHOP_SECRET"])
		applied := site.Dump(t)
		expect.Equal(t, "a second run", site.Run(t, "apply", path, "--prune").Stdout, unchanged)
		expect.Equal(t, "the database after it", site.Dump(t), applied)

		server := site.Start(t)
		shop := harness.Client{ID: "shop", Secret: site.Env["SHOP_SECRET"]}
		server.Introspect(t, shop, "a token")
		site.Run(t, "client", "edit", "shop", "--trusted", "--name", "Edited")
		site.Run(t, "upstream", "edit", "google", "--no-signup")
		site.Run(t, "webhook", "edit", "crm", "--disabled")
		site.Run(t, "role", "set", "editor")
		site.Env["SHOP_SECRET"] = harness.NewSecret()
		expect.Mentions(t, site.Run(t, "apply", path, "--dry-run").Stdout, "trusted: true -> false")
		expect.Equal(t, "changes", changes(t, site.Run(t, "apply", path, "--json")),
			[]string{"update role editor", "update client shop", "update upstream google", "update webhook crm"})
		expect.Equal(t, "another run", site.Run(t, "apply", path).Stdout, unchanged)
		server.Introspect(t, harness.Client{ID: "shop", Secret: site.Env["SHOP_SECRET"]}, "a token")
		server.Do(t, shop.Credentials()).Want(t, http.StatusUnauthorized)
	})
}

func TestOnlyPruneDeletes(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Run(t, "apply", saveDocsExample(t, site, standin.NewReceiver(t)))
		job := site.CreateClient(t, "job", "--type service")
		server := site.Start(t, harness.Env{"LATCHKEY_CLIENT_REGISTRATION": "open"})
		token := server.Do(t, job.Credentials()).Text(t, "access_token")
		server.Do(t, harness.Request{Path: "/oauth2/register", Raw: `{"redirect_uris":["https://a.test"]}`}).
			Want(t, http.StatusCreated)

		const nothing = "roles: []\nscopes: []\nclients: []\nupstreams: []\nwebhooks: []\n"
		expect.Equal(t, "without --prune", apply(t, site, nothing).Stdout, unchanged)
		expect.Equal(t, "without lists", apply(t, site, "clients:\n", "--prune").Stdout, unchanged)
		apply(t, site, "roles: []", "--prune").WantFailure(t, "shop needs the role editor")

		expect.Equal(t, "changes", changes(t, apply(t, site, nothing, "--prune", "--json")), []string{
			"delete role editor", "delete scope orders:read", "delete client job", "delete client shop",
			"delete upstream google", "delete webhook crm",
		})
		expect.Equal(t, "self-registered clients", site.Count(t, "registrations"), 1)
		server.Do(t, harness.Request{Path: "/forward-auth?audience=job", Bearer: token}).Want(t,
			http.StatusUnauthorized)
		apply(t, site, "clients:\n- {id: job, type: service}\n- {id: b, type: service}").WantFailure(t, "line 2",
			"was deleted")
	})
}

func TestADumpRoundTrips(t *testing.T) {
	site := harness.SQLite(t)
	site.Run(t, "apply", saveDocsExample(t, site, standin.NewReceiver(t)))
	certificate, _ := harness.NewCertificate(t, "localhost")
	secret := harness.TempFile(t, harness.NewSecret())
	for _, line := range []string{
		"role set no a:b", "role set 007", "role set operator", "role set null", "scope set on --description ${X}:#1",
		"client create --id on --type cli --name 1e3 --refresh-grace= --offline=false --claim team=text:a,b",
		"client create --id old --grant password --grant client_credentials --refresh-grace 1500ms",
		"client create --id bare --type spa --redirect-uri https://a.test/?a,b --scope= --require-role no",
		"upstream add --id corp --type oidc --issuer https://localhost --client-id x --map-role a=no --ca-file " +
			certificate + " --client-secret-file " + secret,
	} {
		site.Run(t, strings.Fields(line)...)
	}
	apply(t, site, `clients: [{id: keyed, type: service, jwks: {keys: [{kty: EC, crv: P-256, kid: "1",
  x: axfR8uEsQkf4vOblY6RA8ncDfYEt6zOg9KE5RdiYwpY, y: T-NC4v4af5uO5-tKfA-eFivOM1drMV7Oy7ZAaDe_UfU}]}}]`).WantSuccess(t)
	dump, asJSON := site.Run(t, "dump").Stdout, site.Run(t, "dump", "--json").Stdout
	expect.Omits(t, dump, site.Env["SHOP_SECRET"])
	for _, text := range []string{dump, asJSON} {
		expect.Equal(t, "applying a dump", apply(t, site, text, "--prune").WantSuccess(t).Stdout, unchanged)
	}

	published := fixture.ProjectFile(t, "deploy/latchkey.schema.json")
	expect.Equal(t, "the schema in deploy/", published, site.Run(t, "dump", "--schema").Stdout)
	schema, err := jsonschema.NewCompiler().Compile(harness.TempFile(t, published))
	must.Succeed(t, err)
	for text, valid := range map[string]bool{asJSON: true, `{"clients":[{"id":"a","scope":[]}]}`: false} {
		document, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
		must.Succeed(t, err)
		if err := schema.Validate(document); (err == nil) != valid {
			t.Errorf("the schema says %v of %.50s", err, text)
		}
	}

	t.Run("on an empty install", func(t *testing.T) {
		other := harness.EmptyPostgres(t)
		apply(t, other, dump).WantFailure(t, `upstream "corp"`, `upstream "google"`, "client_secret_file")
		filled := strings.ReplaceAll(dump, "needs_secret: true", "client_secret_file: "+secret)
		made := apply(t, other, filled).WantSuccess(t).Stdout
		expect.Equal(t, "secrets shown", strings.Count(made, " secret: lks_")+strings.Count(made, " secret: whsec_"), 3)
		expect.Equal(t, "its dump", other.Run(t, "dump").Stdout, dump)
	})
}

func TestOneFileBringsUpAnInstall(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		receiver := standin.NewReceiver(t)
		site.Env["LATCHKEY_CONFIG"], site.Env["LATCHKEY_DEFAULT_ROLE"] = saveDocsExample(t, site, receiver), "editor"
		replicas := site.StartTogether(t, 3)
		expect.Equal(t, "events",
			site.SQL(t, "SELECT action FROM audit_events WHERE action NOT LIKE 'key.%' ORDER BY id"),
			[]string{"role.set", "scope.set", "client.created", "upstream.created", "webhook.created"})
		replicas[0].SignUp(t)
		receiver.Await(t, "user.registered", 1)
		replicas[1].Introspect(t, harness.Client{ID: "shop", Secret: site.Env["SHOP_SECRET"]}, "a token")
		expect.Mentions(t, string(replicas[2].Get(t, "/login").Body), "Google")
		var logs string
		harness.Eventually(t, "a replica says how to get the webhook's secret", func() bool {
			logs = replicas[0].Log() + replicas[1].Log() + replicas[2].Log()
			return strings.Contains(logs, "webhook rotate-secret crm")
		})
		expect.Omits(t, logs, "whsec_")
		fixture.FailedServe(t, site, harness.Env{"SHOP_SECRET": ""}).WantFailure(t, "LATCHKEY_CONFIG", "SHOP_SECRET")
	})
}

func TestTheREADMEsFileWorks(t *testing.T) {
	site := harness.EmptySQLite(t)
	_, text, _ := strings.Cut(fixture.ProjectFile(t, "README.md"), "```yaml\n")
	text, _, _ = strings.Cut(text, "```")
	server := site.Start(t, harness.Env{"LATCHKEY_CONFIG": harness.TempFile(t, text)})
	visitor := server.SignedInVisitor(t, server.SignUp(t))
	toSignIn := server.Do(t, harness.Request{Path: "/forward-auth?client=wiki"}.With("Accept", "text/html").
		With("X-Forwarded-Host", "wiki.example.com"))
	visitor.Open(t, toSignIn.Header.Get("Location")).WantAway(t, "https://wiki.example.com/.latchkey/callback")
}

func TestApplySendsWebhookEvents(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Run(t, "webhook", "add", "--id", "all", "--url", standin.NewReceiver(t).URL)
		queued := func() []string { return site.SQL(t, "SELECT type FROM webhook_deliveries ORDER BY id") }
		const file = "roles: [{name: a}, {name: operator}]\nscopes: [{name: a, description: A}]\n" +
			"clients: [{id: a, type: service}]\n"
		apply(t, site, file+"webhooks: [{id: wrong}]").WantFailure(t, "URL")
		expect.Equal(t, "events of a refused file", queued(), nil)
		apply(t, site, file).WantSuccess(t)
		expect.Equal(t, "events", queued(), []string{"role.set", "scope.set", "client.created"})
		apply(t, site, "roles: []\nwebhooks: []", "--prune").WantSuccess(t)
		expect.Equal(t, "what a pruned webhook leaves", len(queued())+site.Count(t, "outbox"), 0)
	})
}

func TestADeletedClientDoesNotStopTheStart(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_CONFIG"] = harness.TempFile(t, "clients: [{id: gone, type: cli}]")
	site.Run(t, "apply", site.Env["LATCHKEY_CONFIG"])
	site.Run(t, "client", "delete", "gone")
	site.Start(t).AwaitLog(t, "stays deleted")
	site.Exec(t, harness.Command{Args: []string{"client", "show", "gone"}}).WantFailure(t, "no client")
}
