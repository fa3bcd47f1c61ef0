package agents_test

import (
	"cmp"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// startExample runs examples/mcp-server with the commands in docs/agents.md, and returns its URL.
func startExample(t *testing.T, site *harness.Site, server *harness.Server) string {
	t.Helper()
	address, program := harness.FreeAddress(t), filepath.Join(t.TempDir(), "mcp-server")
	build := exec.CommandContext(t.Context(), "go", "build", "-trimpath", "-o", program, "./examples/mcp-server")
	build.Dir, build.Env = harness.Root(t), append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	commands := strings.ReplaceAll(fixture.Block(t, "agents.md", "examples/mcp-server"), "\\\n", "")
	_, create, _ := strings.Cut(commands, "latchkey client")
	create, _, _ = strings.Cut(strings.ReplaceAll(create, "localhost:3000", address), ">")
	printed := site.Exec(t, harness.Command{Args: strings.Fields("client" + create),
		Env: harness.Env{"LATCHKEY_ISSUER": server.Issuer}}).WantSuccess(t)
	harness.StartProgram(t, exec.CommandContext(t.Context(), program, harness.TempFile(t, printed.Stdout)), address)
	return "http://" + address + "/mcp"
}

func TestTheMCPSDKConnectsByTheServersURLAlone(t *testing.T) {
	node, host := harness.NeedNode(t, "@modelcontextprotocol/sdk"), newFileHost(t)
	site := harness.SQLite(t)
	server := site.Start(t, host.env, harness.Env{"LATCHKEY_CLIENT_REGISTRATION": "open"})
	location, user := startExample(t, site, server), server.NewPerson(t)
	for _, id := range []string{"", host.put("/agent.json", "", document(publicAgent))} {
		var got struct {
			Answers   []string `json:"answers"`
			Refreshed bool     `json:"refreshed"`
			SignIns   int      `json:"signIns"`
			Stopped   string   `json:"stopped"`
		}
		node.Run(t, "mcp-client.js", map[string]string{
			"url": location, "document": id, "email": user.Email, "password": user.Password,
		}, &got)
		expect.Equal(t, "answers", len(got.Answers), 2)
		for _, response := range got.Answers {
			expect.Mentions(t, response, "You are user "+user.ID()+", through "+cmp.Or(id, "dcr_"))
		}
		expect.Equal(t, "refreshed", got.Refreshed, true)
		expect.Equal(t, "sign-ins before the logout", got.SignIns, 1)
		expect.Equal(t, "after the logout", got.Stopped, "UnauthorizedError")
	}
}

func TestOpenIDClientWithDPoPAndAnExchange(t *testing.T) {
	node := harness.NeedNode(t, "openid-client")
	c := newAPIChain(t, harness.SQLite(t))
	c.Site.CreateClient(t, "spa", "--type spa --dpop --redirect-uri "+fixture.AppCallback)
	user, visitor := c.NewSignedInUser(t)
	var got map[string]string
	node.Run(t, "openid-dpop.js", map[string]string{
		"issuer": c.Issuer, "callback": fixture.AppCallback, "email": user.Email, "password": user.Password,
		"secret": c.orders.Secret, "subject": c.Obtain(t, visitor, c.shop, "scope", "read").AccessToken,
		"target": stock,
	}, &got)
	expect.Equal(t, "results", got, map[string]string{
		"type": "dpop", "email": user.Email, "otherKey": "invalid_grant", "actor": "orders", "audience": stock,
	})
}

func TestOIDCProviderAsAWorkloadsIssuer(t *testing.T) {
	node, address := harness.NeedNode(t, "oidc-provider"), harness.FreeAddress(t)
	site := harness.SQLite(t)
	harness.StartProgram(t, node.Command(t, "workload-issuer.js", address), address)
	platform := &harness.Server{URL: "http://" + address, HTTP: new(http.Client)}
	deploy := site.CreateClient(t, "deploy", "--type service --workload-subject main-job --workload-issuer "+
		platform.URL)
	server := site.Start(t)
	ask := func(job, audience string) *harness.Response {
		own := harness.Client{ID: job, Secret: "secret"}.Post("/token", "grant_type", "client_credentials", "resource",
			audience)
		return server.Do(t, withAssertion(deploy.Credentials(), platform.Grant(t, own).AccessToken))
	}
	ask("main-job", server.Issuer).Want(t, http.StatusOK)
	ask("fork-job", server.Issuer).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
	ask("main-job", "https://cloud.test").WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
}
