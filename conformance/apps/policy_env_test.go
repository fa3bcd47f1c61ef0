package apps_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

const (
	firstPartyCallback = "https://own.test/signed-in" // Nothing connects to this URL.
	otherServer        = "https://auth.other.test"    // Nor to this one.
	accessTokenType    = "urn:ietf:params:oauth:token-type:access_token"
)

// policyEnv is a server on which every access path works. Its users have an unverified email address at the domain of
// the upstream "corp", no second factor and no special role. Its admin is the opposite in each respect, and passes
// every restriction.
//
// The tokens of the client "app" are for the APIs "orders" and "billing". First-party tokens are for "orders". The
// tokens of the client "other" are for "billing", so the proxy client "wiki" accepts them. Access rules are set only on
// "app", "spa", "wiki" and "orders". The client "spa" has the scope latchkey:account, and "orders" takes API keys.
type policyEnv struct {
	*harness.Server
	site                        *harness.Site
	app, orders, billing, other harness.Client
	spa                         harness.Client
	admin                       harness.Person
	corp                        *standin.Provider
	adminsBrowser               *harness.Visitor
	// job has a client's token, with the admin permissions user:read and user:impersonate.
	job harness.Person
	// users holds the email addresses of all users except the admin.
	users []string
}

func newPolicyEnv(t *testing.T, site *harness.Site) *policyEnv {
	t.Helper()
	site.Env["LATCHKEY_FETCH_ALLOW"] = "127.0.0.1"
	s := &policyEnv{site: site, corp: standin.Start(t)}
	site.Run(t, append([]string{
		"upstream", "add", "--id", "corp", "--type", "oidc", "--issuer", s.corp.Issuer, "--domain", "corp.test",
		"--accept-assertions",
	}, s.corp.Flags(t)...)...)
	s.Server = site.Start(t, harness.Env{
		"LATCHKEY_AUDIENCE": fixture.OrdersAPI, "LATCHKEY_APP_REDIRECT_URIS": firstPartyCallback,
		"LATCHKEY_EMAIL_LOGIN": "on", "LATCHKEY_EMAIL_VERIFICATION": "off", "LATCHKEY_MFA": "admins",
		"LATCHKEY_IMPERSONATION": "on",
	})

	s.admin.Account = s.SignUp(t)
	enrolled := s.Do(t, confirmEnrollment(t, s.Server, enrollmentToken(t, s.Server, s.admin.Account)))
	s.admin.Tokens = harness.Data[harness.Tokens](t, enrolled, http.StatusOK)
	s.manage(t, "PATCH "+s.admin.AdminPath(), object{"email_verified": true})
	s.adminsBrowser = s.NewVisitor(t)
	s.adminsBrowser.Open(t, "/login").SignIn(t, s.admin.Account).
		Submit(t, "otp", harness.Data[harness.Authenticator](t, enrolled, http.StatusOK).RecoveryCodes[0]).
		WantPage(t, "/")

	// Create the clients through the admin API, because a command for each would take longer than the rest of the
	// setup.
	create := func(body object) harness.Client {
		return harness.Data[harness.Client](t, s.Do(t, s.admin.Request("POST /api/admin/clients", body)),
			http.StatusCreated)
	}
	orders, billing, exchange := []string{fixture.OrdersAPI}, []string{fixture.BillingAPI}, []string{"token_exchange"}
	s.app = create(object{
		"client_id": "app", "type": "web", "trusted": true, "redirect_uris": []string{fixture.AppCallback},
		"audiences": slices.Concat(orders, billing), "exchange_to": orders, "grants": []string{
			"authorization_code", "refresh_token", "device_code", "password", "client_credentials", "token_exchange",
			"jwt_bearer",
		},
		"assert_to": []string{otherServer + "=app"},
	})
	s.orders = create(object{
		"client_id": "orders", "type": "api", "grants": exchange, "exchange_to": billing, "api_keys": true,
		"audiences": []string{fixture.OrdersAPI, s.audienceOf(harness.RBAC)},
	})
	s.billing = create(object{
		"client_id": "billing", "type": "api", "audiences": billing, "grants": exchange, "exchange_to": orders,
	})
	s.other = create(object{"client_id": "other", "audiences": billing, "grants": []string{"password"}})
	create(object{
		"client_id": "wiki", "type": "proxy", "audiences": billing,
		"redirect_uris": []string{"https://" + fixture.WikiHost},
	})
	s.spa = create(object{
		"client_id": "spa", "trusted": true, "audiences": billing, "grants": []string{"password"},
		"scopes": []string{"latchkey:account"},
	})
	s.job = s.PersonWith(s.Grant(t, create(object{
		"client_id": "job", "type": "service", "admin_permissions": []string{"user:read", "user:impersonate"},
	}).Credentials()))
	return s
}

// audienceOf returns the audience of a dialect's tokens.
func (s *policyEnv) audienceOf(d harness.Dialect) string {
	if d.Name == harness.Standard.Name {
		return fixture.OrdersAPI
	}
	return s.Issuer + "/compat"
}

func (s *policyEnv) manage(t *testing.T, route string, body object) {
	t.Helper()
	s.Do(t, s.admin.Request(route, body)).Want(t, http.StatusOK)
}

// corpAccount invents an account, and does not register it.
func corpAccount() harness.Account {
	account := harness.StrongAccount()
	account.Email = account.Username + "@corp.test"
	return account
}

func (s *policyEnv) register(t *testing.T, account harness.Account) harness.Account {
	t.Helper()
	s.Register(t, account).Want(t, http.StatusCreated)
	s.users = append(s.users, account.Email)
	return account
}

func (s *policyEnv) newUser(t *testing.T) harness.Account {
	t.Helper()
	return s.register(t, corpAccount())
}

// newBrowser returns a browser in which a new user is signed in.
func (s *policyEnv) newBrowser(t *testing.T) *harness.Visitor {
	t.Helper()
	return s.SignedInVisitor(t, s.newUser(t))
}

// newTokens returns the tokens that a client gets for a new user.
func (s *policyEnv) newTokens(t *testing.T, client harness.Client) harness.Tokens {
	t.Helper()
	return s.Grant(t, client.Password(s.newUser(t)))
}

// exchangeBy returns a token exchange request. Extra parameters are given as name and value pairs.
func exchangeBy(client harness.Client, token string, pairs ...string) harness.Request {
	return client.Post("/oauth2/token", append(pairs, "grant_type", "urn:ietf:params:oauth:grant-type:token-exchange",
		"subject_token", token, "subject_token_type", accessTokenType)...)
}

func startDevice(t *testing.T, server *harness.Server, client harness.Client, pairs ...string) fixture.DeviceCodes {
	t.Helper()
	return harness.Decode[fixture.DeviceCodes](t,
		server.Do(t, client.Post("/oauth2/device", pairs...)).Want(t, http.StatusOK))
}

// wikiAuthRequest returns the forward auth request that a proxy sends for the client "wiki".
func wikiAuthRequest() harness.Request {
	return harness.Request{Path: "/forward-auth?client=wiki"}.With("X-Forwarded-Host", fixture.WikiHost)
}

// enrollmentToken logs in a user who must set up a second factor, and returns the token for that setup.
func enrollmentToken(t *testing.T, server *harness.Server, account harness.Account) string {
	t.Helper()
	response := server.Login(t, account.Email, account.Password)
	response.WantError(t, http.StatusForbidden, "MFA_ENROLLMENT_REQUIRED")
	return response.Text(t, "error", "enrollment_token")
}

// confirmEnrollment fetches the TOTP secret for an enrollment token, and returns the request that confirms it.
func confirmEnrollment(t *testing.T, server *harness.Server, token string) harness.Request {
	t.Helper()
	described := server.Do(t, harness.Request{Path: "/api/auth/mfa/enroll", JSON: object{"enrollment_token": token}})
	app := harness.Data[harness.Authenticator](t, described, http.StatusOK)
	return harness.Request{
		Path: "/api/auth/mfa/enroll/confirm", JSON: object{"enrollment_token": token, "otp": app.Code(t, 0)},
	}
}
