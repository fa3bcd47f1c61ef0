package sdk_test

import (
	_ "embed"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

//go:embed testdata/node.js
var nodeScript string

// The script leaves a verifier open, so it ends only if the verifier's timers let the process exit.
func TestThePackageInNode(t *testing.T) {
	site := harness.SQLite(t)
	node, server := harness.NeedPackage(t), site.Start(t)
	server.SignUp(t)
	member := server.SignUp(t)
	for _, slug := range []string{"acme", "globex"} {
		site.Run(t, "org", "create", "--slug", slug)
		site.Run(t, "org", "member", "add", slug, member.Email)
	}
	site.Run(t, "org", "edit", "globex", "--require-mfa")
	api := site.CreateClient(t, "api", "--type api --audience "+fixture.OrdersAPI)

	cmd := node.Module(t, nodeScript, server.Issuer, api.Secret, member.Email, member.Password)
	printed, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, printed)
	}
	expect.Mentions(t, string(printed), "all steps passed")
}
