package sdk_test

import (
	_ "embed"
	"os/exec"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

var (
	//go:embed testdata/node.js
	nodeScript string
	//go:embed testdata/admin.js
	adminScript string
)

func TestThePackageInNode(t *testing.T) {
	site := harness.SQLite(t)
	node, server := harness.NeedPackage(t), site.Start(t)
	admin := server.SignUp(t)

	t.Run("the generated types match the OpenAPI document", func(t *testing.T) {
		output(t, node.In(t, "sdk/js").Command(t, "scripts/generate.js", "--check", server.Issuer))
	})

	t.Run("the admin client", func(t *testing.T) {
		const flags, cluster = "--type service --admin-permission user:read ", "https://cluster.test"
		// With a second audience, only a request that names the resource gets a token for the admin API.
		job := site.CreateClient(t, "job", flags+"--admin-permission user:manage --audience "+fixture.BillingAPI)
		platform := fixture.NewSigner(t)
		site.CreateClient(t, "pod", flags+"--workload-issuer "+cluster+" --workload-subject pod --jwks "+
			harness.TempFile(t, platform.JWKS(t)))
		jwt := platform.Sign(t, object{
			"iss": cluster, "sub": "pod", "aud": server.Issuer, "exp": time.Now().Add(5 * time.Minute).Unix(),
		}, nil)
		script := node.Module(t, adminScript, server.Issuer, job.Secret, jwt, admin.Email, admin.Password)
		expect.Mentions(t, output(t, script), "all steps passed")
	})

	// The script leaves a verifier open, so it ends only if the verifier's timers let the process exit.
	t.Run("the client and the verifier", func(t *testing.T) {
		member := server.SignUp(t)
		for _, slug := range []string{"acme", "globex"} {
			site.Run(t, "org", "create", "--slug", slug)
			site.Run(t, "org", "member", "add", slug, member.Email)
		}
		site.Run(t, "org", "edit", "globex", "--require-mfa")
		api := site.CreateClient(t, "api", "--type api --audience "+fixture.OrdersAPI)
		script := node.Module(t, nodeScript, server.Issuer, api.Secret, member.Email, member.Password,
			server.SignIn(t, admin).AccessToken)
		expect.Mentions(t, output(t, script), "all steps passed")
	})
}

// output runs a script, and requires success.
func output(t *testing.T, script *exec.Cmd) string {
	t.Helper()
	printed, err := script.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, printed)
	}
	return string(printed)
}
