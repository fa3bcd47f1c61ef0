package accounts_test

import (
	"bytes"
	"encoding/base32"
	"encoding/base64"
	"image/png"
	"net/http"
	"strings"
	"testing"

	"github.com/pquerna/otp"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestSecondFactor(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		replicas := []*harness.Server{o.Server, site.Start(t)}
		logIn := func(t *testing.T, account harness.Account, code string) *harness.Response {
			return o.Do(t, fixture.LoginWithCode(harness.Standard, account, code))
		}
		wantFactor := func(t *testing.T, account harness.Account) {
			t.Helper()
			logIn(t, account, "").WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
		}

		t.Run("set-up", func(t *testing.T) {
			user := o.NewPerson(t)
			const begin, confirm = "POST /api/auth/mfa/totp", "POST /api/auth/mfa/totp/confirm"
			user.Call(t, confirm, object{"otp": "123456"}).Want(t, http.StatusConflict)
			expect.Equal(t, "a wrong password", user.Call(t, begin, object{"password": "mistyped"}).Status/100, 4)
			begun := user.Must(t, begin, object{"password": user.Password})
			app := harness.Data[harness.Authenticator](t, begun, http.StatusOK)
			key, err := otp.NewKeyFromURL(begun.Text(t, "data", "otpauth_uri"))
			must.Succeed(t, err)
			expect.Equal(t, "URI", []string{key.Type(), key.Secret(), key.AccountName()}, []string{
				"totp", app.Secret, user.Email,
			})
			_, err = png.Decode(base64.NewDecoder(base64.StdEncoding,
				strings.NewReader(strings.TrimPrefix(begun.Text(t, "data", "qr_code"), "data:image/png;base64,"))))
			must.Succeed(t, err)

			expect.Invalid(t, user.Call(t, confirm, object{"otp": app.Code(t, 5)}))
			other := o.SignIn(t, user.Account) // No code is needed until the setup is confirmed.
			codes := harness.Data[harness.Authenticator](t, user.Call(t, confirm, object{"otp": app.Code(t, 0)}),
				http.StatusOK).RecoveryCodes
			expect.Equal(t, "recovery codes", len(codes), 10)
			wantFactor(t, user.Account)
			expect.Unauthorized(t, o.Me(t, other.AccessToken))
			user.Call(t, begin, object{"password": user.Password}).Want(t, http.StatusConflict)
			user.Call(t, confirm, object{"otp": app.Code(t, 1)}).Want(t, http.StatusConflict)

			raw, err := base32.StdEncoding.DecodeString(app.Secret)
			must.Succeed(t, err)
			stored := bytes.ToUpper([]byte(site.Dump(t) + o.Log()))
			expect.Omits(t, site.Dump(t), string(raw))
			for _, secret := range append(codes, app.Secret) {
				for _, spelling := range []string{secret, strings.ReplaceAll(secret, "-", "")} {
					expect.Omits(t, string(stored), strings.ToUpper(spelling))
				}
			}
		})

		t.Run("a code works once, in parallel over replicas", func(t *testing.T) {
			user := o.NewPerson(t)
			app := user.Enroll(t)
			for _, code := range []string{app.Code(t, 1), strings.ToUpper(app.RecoveryCodes[0])} {
				responses := harness.Together(t, replicas, 3, func(int) harness.Request {
					return fixture.LoginWithCode(harness.Standard, user.Account, code)
				})
				expect.Statuses(t, responses, map[int]int{http.StatusOK: 1, http.StatusUnauthorized: 2})
			}
			expect.Mentions(t, string(user.Must(t, "GET /api/auth/mfa", nil).Body), `"recovery_codes_left":9`)
		})

		t.Run("guesses are limited per account, and a new password does not start again", func(t *testing.T) {
			user, other := o.NewPerson(t), o.NewPerson(t)
			app, others := user.Enroll(t), other.Enroll(t)
			site.Run(t, "user", "edit", user.Email, "--verified")
			responses := harness.Together(t, replicas, 9, func(i int) harness.Request {
				return fixture.LoginWithCode(harness.Dialects[i%len(harness.Dialects)], user.Account,
					others.RecoveryCodes[i])
			})
			expect.Statuses(t, responses, map[int]int{http.StatusUnauthorized: 5, http.StatusTooManyRequests: 4})
			account := o.ResetPassword(t, user.Account)
			wantFactor(t, account)
			logIn(t, account, app.Code(t, 1)).Want(t, http.StatusTooManyRequests)
			o.NewVisitor(t).Open(t, "/login").SignIn(t, account).Submit(t, "otp", app.RecoveryCodes[0]).
				Want(t, http.StatusTooManyRequests)
			logIn(t, other.Account, others.RecoveryCodes[0]).Want(t, http.StatusOK)
		})

		t.Run("renewing and removing need the password", func(t *testing.T) {
			user := o.NewPerson(t)
			old := user.Enroll(t)
			for _, route := range []string{"POST /api/auth/mfa/recovery-codes", "POST /api/auth/mfa/totp/remove"} {
				expect.Equal(t, route, user.Call(t, route, object{"password": "mistyped"}).Status/100, 4)
			}
			logIn(t, user.Account, old.RecoveryCodes[0]).Want(t, http.StatusOK)
			renewed := harness.Data[harness.Authenticator](t,
				user.Call(t, "POST /api/auth/mfa/recovery-codes", object{"password": user.Password}), http.StatusOK)
			logIn(t, user.Account, old.RecoveryCodes[1]).WantError(t, http.StatusUnauthorized, "MFA_INVALID")
			logIn(t, user.Account, renewed.RecoveryCodes[1]).Want(t, http.StatusOK)
			user.Must(t, "POST /api/auth/mfa/totp/remove", object{"password": user.Password})
			expect.Equal(t, "amr", harness.ParseJWT(t, o.SignIn(t, user.Account).AccessToken).Methods, []string{"pwd"})
		})

		t.Run("a reset keeps factor and consent only if the email was verified", func(t *testing.T) {
			for _, verified := range []bool{true, false} {
				user, visitor := o.NewSignedInUser(t)
				o.Consent(t, visitor)
				code := user.Enroll(t).RecoveryCodes[0]
				if verified {
					site.Run(t, "user", "edit", user.Email, "--verified")
				}
				flow := fixture.NewCodeFlow(o.Guest)
				page := o.NewVisitor(t).Open(t, flow.Path()).SignIn(t, o.ResetPassword(t, user.Account))
				if verified {
					flow.Code(t, page.Submit(t, "otp", code))
				} else {
					page.WantPage(t, "/oauth2/authorize/resume")
				}
			}
		})

		for name, reset := range map[string]func(*testing.T, harness.Person){
			"an admin": func(t *testing.T, user harness.Person) {
				o.Admin.Must(t, "DELETE "+user.AdminPath()+"/factors", nil)
			},
			"the command": func(t *testing.T, user harness.Person) { site.Run(t, "user", "reset-factors", user.Email) },
		} {
			t.Run(name+" resets the factors", func(t *testing.T) {
				user := o.NewPerson(t)
				user.Enroll(t)
				user.Call(t, "DELETE "+user.AdminPath()+"/factors", nil).Want(t, http.StatusForbidden)
				for range 5 { // A user who has lost the authenticator app tries wrong codes.
					logIn(t, user.Account, "lost").Want(t, http.StatusUnauthorized)
				}
				reset(t, user)
				expect.Unauthorized(t, o.Me(t, user.AccessToken))
				events := harness.Printed[[]struct {
					Actor int64 `json:"actor_id"`
				}](t, site.Run(t, "audit", "list", "--json", "--user", user.ID(), "--action", "factor.reset"))
				if len(events) != 1 || (events[0].Actor == o.Admin.User.ID) != (name == "an admin") {
					t.Errorf("audited: %v", events)
				}
				user.Tokens = o.SignIn(t, user.Account)
				logIn(t, user.Account, user.Enroll(t).Code(t, 1)).Want(t, http.StatusOK)
			})
		}
	})
}
