package oauth_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// A sealed code is several times as long as this.
const storedCodeLength = 52

// expireCode returns the code as it would be after its minute. A sealed code is sealed again with an earlier expiry.
func expireCode(t *testing.T, o fixture.OpenID, code string) string {
	t.Helper()
	if len(code) == storedCodeLength {
		o.Age(t, o.App, "redeem_by")
		return code
	}
	const label = "envelope authorization code"
	vault := o.Site.Vault(t)
	sealed, err := base64.RawURLEncoding.DecodeString(code)
	must.Succeed(t, err)
	plain, err := vault.Open(sealed, label)
	must.Succeed(t, err)
	expired := strings.Replace(string(plain), `"redeem_by":`, `"redeem_by":-`, 1)
	return base64.RawURLEncoding.EncodeToString(vault.Seal([]byte(expired), label))
}

func TestSealedCodes(t *testing.T) { testCodes(t, false) }

// Codes are stored during the days after an upgrade.
func TestStoredCodes(t *testing.T) { testCodes(t, true) }

func TestACodeIsStoredIfItsCallbackWouldBeLong(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	_, visitor := o.NewSignedInUser(t)
	for stateLength, stored := range map[int]bool{800: false, 1400: true} {
		flow := fixture.NewCodeFlow(o.App, "state", strings.Repeat("x", stateLength))
		code := flow.Code(t, visitor.Open(t, flow.Path()))
		expect.Equal(t, "the code is stored", len(code) == storedCodeLength, stored)
		o.Grant(t, flow.Redeem(code))
	}
}

func testCodes(t *testing.T, stored bool) {
	t.Helper()
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		if stored {
			site.SQL(t, "UPDATE counters SET value = $1 WHERE name = 'seal_codes_from'",
				time.Now().Add(time.Hour).UnixMicro())
		}
		o := fixture.NewOpenID(t, site)
		replicas := []*harness.Server{o.Server, site.Start(t)}
		_, visitor := o.NewSignedInUser(t)
		flow := fixture.NewCodeFlow(o.App)

		t.Run("only a valid second use ends the session, however late", func(t *testing.T) {
			before := site.State(t)
			code := flow.Code(t, visitor.Open(t, flow.Path()))
			expect.Equal(t, "issuing the code wrote something", site.State(t) != before, stored)
			expect.Omits(t, site.Dump(t), code)
			thief := flow
			thief.Client = o.Guest
			misuse := func() {
				for _, request := range []harness.Request{
					thief.Redeem(code), flow.Redeem(code + "A"),
					flow.Redeem(code, "code_verifier", fixture.NewCodeFlow(o.App).Verifier),
					flow.Redeem(code, "redirect_uri", ""), flow.Redeem(code, "redirect_uri", fixture.AppCallback+"/x"),
				} {
					expect.InvalidGrant(t, o.Do(t, request))
				}
			}
			misuse()
			tokens := replicas[1].Grant(t, flow.Redeem(code))
			misuse()
			o.Userinfo(t, tokens.AccessToken).Want(t, http.StatusOK)
			site.SQL(t, "DELETE FROM spent_proofs")
			expect.InvalidGrant(t, o.Do(t, flow.Redeem(expireCode(t, o, code))))
			o.WantEnded(t, o.App, tokens)
			expect.Equal(t, "still signed in", o.SignedIn(t, visitor), true)
		})

		t.Run("one of many parallel uses wins, and is then ended", func(t *testing.T) {
			code := flow.Code(t, visitor.Open(t, flow.Path()))
			responses := harness.Together(t, replicas, 8, func(int) harness.Request { return flow.Redeem(code) })
			won := expect.Statuses(t, responses, map[int]int{
				http.StatusOK: 1, http.StatusBadRequest: 7,
			})[http.StatusOK][0]
			o.WantEnded(t, o.App, harness.Decode[harness.Tokens](t, won))
		})

		t.Run("a code expires", func(t *testing.T) {
			site.SQL(t, "DELETE FROM tickets")
			code := flow.Code(t, visitor.Open(t, flow.Path()))
			expect.InvalidGrant(t, o.Do(t, flow.Redeem(expireCode(t, o, code))))
		})

		t.Run("a code does not work again after its session has ended", func(t *testing.T) {
			code := flow.Code(t, visitor.Open(t, flow.Path()))
			tokens := o.Grant(t, flow.Redeem(code))
			o.Do(t, o.App.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
			site.SQL(t, "DELETE FROM revocations")
			for _, replica := range replicas {
				expect.InvalidGrant(t, replica.Do(t, flow.Redeem(code)))
			}
		})

		t.Run("a withdrawal cancels earlier codes for good, and no later ones", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			for _, client := range []harness.Client{o.Guest, o.App} {
				signIn, flow := func() { o.Obtain(t, visitor, client) }, fixture.NewCodeFlow(client)
				if client.ID == o.Guest.ID {
					signIn = func() { o.Consent(t, visitor) }
				}
				signIn()
				code := flow.Code(t, visitor.Open(t, flow.Path()))
				user.Must(t, "DELETE /api/auth/consents/"+client.ID, nil)
				signIn()
				expect.InvalidGrant(t, o.Do(t, flow.Redeem(code)))
			}
		})

		t.Run("a sign-in that begins at one replica ends at the other", func(t *testing.T) {
			traveller := o.NewVisitor(t)
			page := traveller.Open(t, flow.Path())
			traveller.Server = replicas[1]
			o.Grant(t, flow.Redeem(flow.Code(t, page.SignIn(t, o.Admin.Account))))
		})

		t.Run("no session outlives a logout or a withdrawal that races its code", func(t *testing.T) {
			for round := range 10 {
				user, visitor := o.NewSignedInUser(t)
				o.Consent(t, visitor)
				flow := fixture.NewCodeFlow(o.Guest)
				requests := []harness.Request{user.Request("DELETE /api/auth/consents/guest", nil)}
				if round%2 == 0 {
					requests[0] = visitor.Open(t, "/logout").Form(t).With("Cookie", visitor.Cookies())
				}
				for range 3 {
					requests = append(requests, flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path()))))
				}
				responses := harness.Together(t, replicas, len(requests),
					func(i int) harness.Request { return requests[i] })
				responses[0].Want(t, http.StatusOK)
				for _, response := range responses[1:] {
					if response.Status == http.StatusOK {
						o.WantEnded(t, o.Guest, harness.Decode[harness.Tokens](t, response))
					} else {
						expect.InvalidGrant(t, response)
					}
				}
			}
		})
	})
}

func TestConsent(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		const consentPage = "/oauth2/authorize/resume"

		t.Run("is remembered per user, scope and audience", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			flow := fixture.NewCodeFlow(o.Guest, "resource", fixture.OrdersAPI)
			flow.WantError(t, visitor.Open(t, flow.Path()).Submit(t, "decision", "deny"), "access_denied")
			o.Consent(t, visitor, "scope", "openid email", "resource", fixture.OrdersAPI)
			expect.Equal(t, "a part of it, elsewhere",
				o.Obtain(t, o.SignedInVisitor(t, user.Account), o.Guest, "resource", fixture.OrdersAPI).Scope, "openid")
			for _, pair := range [][]string{
				{"scope", "phone", "resource", fixture.OrdersAPI}, {"resource", fixture.BillingAPI},
				{"prompt", "consent", "resource", fixture.OrdersAPI},
			} {
				visitor.Open(t, fixture.NewCodeFlow(o.Guest, pair...).Path()).WantPage(t, consentPage)
			}
			o.SignedInVisitor(t, o.Admin.Account).Open(t, flow.Path()).WantPage(t, consentPage)
		})

		t.Run("is given only by the form, and by the user who saw it", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			form := visitor.Open(t, fixture.NewCodeFlow(o.Guest).Path()).Form(t, "decision", "allow")
			visitor.Open(t, form.Path+"?"+form.Form.Encode()).WantPage(t, consentPage)
			visitor.Open(t, "/login").SignIn(t, o.Admin.Account)
			expect.Mentions(t, visitor.Send(t, form).WantPage(t, consentPage).Words(t), o.Admin.Email)
			for _, person := range []harness.Person{user, o.Admin} {
				expect.Omits(t, string(person.Must(t, "GET /api/auth/consents", nil).Body), "guest")
			}
		})

		t.Run("is withdrawn with its sessions and codes", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			tokens, other, flow := o.Consent(t, visitor), o.Obtain(t, visitor, o.App), fixture.NewCodeFlow(o.Guest)
			code, device := flow.Code(t, visitor.Open(t, flow.Path())), o.StartDevice(t, o.Guest)
			device.Decide(t, visitor, "allow")
			expect.Mentions(t, string(user.Must(t, "GET /api/auth/consents", nil).Body), `"guest"`)
			user.Must(t, "DELETE /api/auth/consents/guest", nil)

			o.WantEnded(t, o.Guest, tokens)
			expect.InvalidGrant(t, o.Do(t, flow.Redeem(code)))
			expect.InvalidGrant(t, o.Do(t, device.Poll(o.Guest)))
			visitor.Open(t, flow.Path()).WantPage(t, consentPage)
			o.Userinfo(t, other.AccessToken).Want(t, http.StatusOK)
			user.Call(t, "DELETE /api/auth/consents/guest", nil).Want(t, http.StatusNotFound)
		})
	})
}
