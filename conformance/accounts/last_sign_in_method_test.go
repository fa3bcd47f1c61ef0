package accounts_test

import (
	"net/http"
	"testing"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestAPasskeyDoesNotAllowUnlinkingTheEnforcedUpstream(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const appURL = "https://own.example.com/signed-in"
		site.Env["LATCHKEY_APP_REDIRECT_URIS"] = appURL
		server, provider := fixture.NewOpenID(t, site), standin.Start(t)
		site.Run(t, append([]string{
			"upstream", "add", "--id", "corp", "--type", "oidc", "--issuer", provider.Issuer, "--domain", "example.com",
		}, provider.Flags(t)...)...)

		// The provider creates an account without a password.
		visitor, verifier := server.NewVisitor(t), oauth2.GenerateVerifier()
		redirect := visitor.Open(t, "/login/app?"+harness.Form("redirect_uri", appURL, "state", "s", "upstream", "corp",
			"code_challenge", oauth2.S256ChallengeFromVerifier(verifier)).Encode()).Away
		callback, _ := provider.Approve(t, redirect, standin.Person())
		result := visitor.Open(t, redirect.Query().Get("redirect_uri")+"?"+callback.Encode()).WantAway(t, appURL)
		user := server.PersonWith(harness.Data[harness.Tokens](t, server.Do(t, harness.Request{
			Path: "/api/auth/exchange", JSON: object{"code": result.Get("code"), "code_verifier": verifier},
		}), http.StatusOK))
		passkey := user.AddPasskey(t, "Laptop")

		site.Run(t, "upstream", "edit", "corp", "--enforce", "--enforce-except", server.Admin.Username)

		server.PasskeyLogin(t, passkey).WantError(t, http.StatusForbidden, "SSO_REQUIRED")
		user.Call(t, "POST /api/auth/identities/corp/remove", object{}).Want(t, http.StatusForbidden)
	})
}
