package accounts_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestPasskeyManagement(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const begin, list = "POST /api/auth/passkeys/register/begin", "GET /api/auth/passkeys"
		type body = map[string]string
		server := site.Start(t)
		admin := server.NewPerson(t)
		count := func(user harness.Person) int { return strings.Count(string(user.Must(t, list, nil).Body), `"id"`) }

		t.Run("added, renamed and removed", func(t *testing.T) {
			user := server.NewPerson(t)
			expect.Mentions(t, string(user.Must(t, list, nil).Body), `"passkeys":[]`)
			key := user.AddPasskey(t, " <b>Laptop</b> ")
			path := "/api/auth/passkeys/" + key.ID
			expect.Equal(t, "name", harness.Data[struct{ Passkeys []struct{ Name string } }](t, user.Call(t, list, nil),
				http.StatusOK).Passkeys[0].Name, "<b>Laptop</b>")
			encode := base64.RawURLEncoding.EncodeToString
			options := string(user.BeginPasskey(t, "").Options)
			for _, want := range []string{
				`"residentKey":"required"`, `"userVerification":"required"`, encode([]byte(user.User.UUID)),
				encode(key.Credential.ID),
			} {
				expect.Mentions(t, options, want)
			}
			user.Must(t, "PATCH "+path, body{"name": strings.Repeat("é", 64)})
			expect.Mentions(t, string(user.Must(t, list, nil).Body), strings.Repeat("é", 64))

			admin.Call(t, "PATCH "+path, body{"name": "Mine"}).Want(t, http.StatusNotFound)
			admin.Call(t, "POST "+path+"/remove", body{"password": admin.Password}).Want(t, http.StatusNotFound)
			user.Call(t, "PATCH /api/auth/passkeys/%00%ff", body{"name": "Odd"}).Want(t, http.StatusNotFound)
			expect.Invalid(t, user.Call(t, "POST "+path+"/remove", nil))
			expect.Unauthorized(t, user.Call(t, "POST "+path+"/remove", body{"password": admin.Password}))
			expect.Equal(t, "passkeys", count(user), 1)
			user.Must(t, "POST "+path+"/remove", body{"password": user.Password})
			expect.Equal(t, "passkeys", count(user), 0)
			events := string(admin.Must(t, "GET /api/admin/audit?user_id="+user.ID(), nil).Body)
			for _, action := range []string{"added", "renamed", "removed"} {
				expect.Equal(t, action, strings.Count(events, "factor.passkey_"+action), 1)
			}
		})

		t.Run("the password and the name are checked first", func(t *testing.T) {
			user := server.NewPerson(t)
			path := "PATCH /api/auth/passkeys/" + user.AddPasskey(t, "").ID
			expect.Mentions(t, string(user.Must(t, list, nil).Body), `"name":"Go-http-client"`)
			expect.Mentions(t, expect.Invalid(t, user.Call(t, begin, nil)).Fields["password"], "required")
			expect.Unauthorized(t, user.Call(t, begin, body{"password": admin.Password}))
			for name, problem := range map[string]string{
				strings.Repeat("é", 65): "64 characters", "two\nlines": "control",
			} {
				expect.Mentions(t, expect.Invalid(t,
					user.Call(t, begin, body{"password": user.Password, "name": name})).Fields["name"], problem)
				expect.Mentions(t, expect.Invalid(t, user.Call(t, path, body{"name": name})).Fields["name"], problem)
			}
			expect.Mentions(t, expect.Invalid(t, user.Call(t, path, body{"name": " "})).Fields["name"], "required")
		})

		t.Run("an unfit or known credential is refused", func(t *testing.T) {
			user := server.NewPerson(t)
			unverified, foreign, taken := user.NewPasskey(t), user.NewPasskey(t), admin.AddPasskey(t, "")
			unverified.Authenticator.Options.UserNotVerified = true
			foreign.Party.Origin = "http://localhost:1"
			challenge := user.BeginPasskey(t, "")
			for _, key := range []*harness.Passkey{unverified, foreign} {
				expect.Mentions(t, expect.Invalid(t, user.FinishPasskey(t, key.Create(t, challenge))).
					Fields["credential"], "not accepted")
			}
			user.FinishPasskey(t, taken.Create(t, challenge)).WantError(t, http.StatusConflict, "CONFLICT")
			expect.Equal(t, "owner", server.PasskeyLogin(t, taken).Text(t, "data", "user", "email"), admin.Email)
			expect.Equal(t, "passkeys", count(user), 0)
		})

		t.Run("a ceremony is for one passkey, session and password", func(t *testing.T) {
			user := server.NewPerson(t)
			stale := func(who harness.Person, challenge harness.Challenge) {
				t.Helper()
				expect.Mentions(t, expect.Invalid(t, who.FinishPasskey(t, who.NewPasskey(t).Create(t, challenge))).
					Fields["ceremony"], "expired")
			}
			elsewhere, challenge := user, user.BeginPasskey(t, "")
			elsewhere.Tokens = server.SignIn(t, user.Account)
			stale(admin, challenge)
			stale(elsewhere, challenge)
			user.FinishPasskey(t, user.NewPasskey(t).Create(t, challenge)).Want(t, http.StatusCreated)
			stale(user, challenge)
			challenge = user.BeginPasskey(t, "")
			user.Must(t, "PUT /api/auth/password", body{
				"current_password": user.Password, "new_password": harness.NewAccount().Password,
			})
			stale(user, challenge)
			expect.Equal(t, "passkeys", count(user), 1)
		})

		t.Run("twenty at most, even at once", func(t *testing.T) {
			user := server.NewPerson(t)
			for range 18 {
				user.AddPasskey(t, "")
			}
			expect.Statuses(t, harness.Together(t, []*harness.Server{server}, 4, func(int) harness.Request {
				return user.Request("POST /api/auth/passkeys/register/finish",
					user.NewPasskey(t).Create(t, user.BeginPasskey(t, "")))
			}), map[int]int{http.StatusCreated: 2, http.StatusConflict: 2})
			expect.Mentions(t, user.Call(t, begin, body{"password": user.Password}).
				WantError(t, http.StatusConflict, "CONFLICT").Message, "20")
		})
	})
}
