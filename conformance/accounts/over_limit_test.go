package accounts_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

// Each route is called until its limit refuses it. Then the test takes the locks of every limit, so a request that asks
// for one of them gets 503.
func TestACallerOverALimitIsRefusedBeforeAnyLock(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		public := site.CreateClient(t, "tv", "--public --grant device_code")
		provider := standin.Start(t)
		addUpstream := []string{"upstream", "add", "--id", "corp", "--type", "oidc", "--issuer", provider.Issuer}
		site.Run(t, append(addUpstream, provider.Flags(t)...)...).WantSuccess(t)
		server := site.Start(t, harness.Env{
			"LATCHKEY_RATE_LOGIN": "1/15m", "LATCHKEY_RATE_REGISTER": "2/1h", "LATCHKEY_RATE_RESET": "1/1h",
			"LATCHKEY_RATE_CODE": "1/15m", "LATCHKEY_EMAIL_LOGIN": "on", "LATCHKEY_CLIENT_REGISTRATION": "open",
		})
		user := server.NewPerson(t)
		user.Enroll(t)
		email := map[string]string{"email": user.Email}
		beginEmailLogin := harness.Request{Path: "/api/auth/email-login/begin", JSON: email}
		challenge := server.Do(t, beginEmailLogin).Want(t, http.StatusOK).Text(t, "data", "challenge")
		server.SignUp(t)
		visitor := server.NewVisitor(t)
		secondFactor := visitor.Open(t, "/login").SignIn(t, user.Account).Form(t, "otp", "wrong").
			With("Cookie", visitor.Cookies())

		requests := []harness.Request{
			{Path: "/api/auth/register", JSON: harness.NewAccount()},
			fixture.ForgotRequest(user.Email),
			{Path: "/api/auth/resend-verification", JSON: email},
			beginEmailLogin,
			{Path: "/api/auth/email-login/finish", JSON: map[string]string{"challenge": challenge, "code": "000000"}},
			secondFactor,
			{Path: "/oauth2/register", JSON: map[string][]string{"redirect_uris": {"https://app.test/callback"}}},
			{Path: "/login/corp"},
			public.Post("/oauth2/device"),
		}
		for _, request := range requests {
			for sent := 0; server.Do(t, request).Status != http.StatusTooManyRequests; sent++ {
				if sent > 200 {
					t.Fatalf("%s has no limit", request.Path)
				}
			}
		}

		site.HoldLocks(t, site.SQL(t, "SELECT DISTINCT bucket FROM attempts")...)
		for _, request := range requests {
			server.Do(t, request).Want(t, http.StatusTooManyRequests)
		}
	})
}
