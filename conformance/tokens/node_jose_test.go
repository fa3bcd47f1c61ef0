package tokens_test

import (
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestJoseVerifiesThroughTheJWKS(t *testing.T) {
	t.Parallel()
	type question struct {
		Discovery string   `json:"discovery"`
		Audience  string   `json:"audience"`
		Tokens    []string `json:"tokens"`
	}
	type verdict struct{ Algorithm, Subject, Error string }
	for _, algorithm := range []string{"ES256", "RS256"} {
		t.Run(algorithm, func(t *testing.T) {
			node, site := harness.NeedNode(t, "jose"), harness.SQLite(t)
			app := site.CreateClient(t, "app",
				fixture.AllGrants+"--audience "+fixture.OrdersAPI+" --audience "+fixture.BillingAPI)
			server := site.Start(t, harness.Env{
				"LATCHKEY_SIGNING_ALG": algorithm, "LATCHKEY_AUDIENCE": fixture.OrdersAPI,
			})
			user := server.NewPerson(t)
			user.Must(t, "POST /api/admin/keys/rotate", nil)
			own := server.Grant(t, app.Credentials()).AccessToken
			foreign := server.Grant(t, app.Credentials("resource", fixture.BillingAPI)).AccessToken
			forged := foreign[:strings.LastIndex(foreign, ".")] + own[strings.LastIndex(own, "."):]

			var verdicts []verdict
			node.Run(t, "jose.js", question{
				Discovery: server.URL + "/.well-known/openid-configuration", Audience: fixture.OrdersAPI,
				Tokens: []string{
					user.AccessToken, server.Grant(t, app.Password(user.Account)).AccessToken, own, foreign, forged,
					user.RefreshToken,
				},
			}, &verdicts)
			expect.Equal(t, "verdicts", verdicts, []verdict{
				{algorithm, user.ID(), ""},
				{algorithm, user.ID(), ""},
				{algorithm, app.ID, ""},
				{Error: "ERR_JWT_CLAIM_VALIDATION_FAILED"},
				{Error: "ERR_JWS_SIGNATURE_VERIFICATION_FAILED"},
				{Error: "ERR_JOSE_NOT_SUPPORTED"},
			})
		})
	}
}
