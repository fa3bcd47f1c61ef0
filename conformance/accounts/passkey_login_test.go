package accounts_test

import (
	"encoding/json"
	"html"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestPasskeyLogin(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const appOrigin = "https://app.auth.latchkey.test"
		servers := site.StartTogether(t, 2, harness.Env{"LATCHKEY_CORS_ORIGINS": appOrigin})
		server := servers[0]
		admin := server.NewPerson(t)
		enrolled := func(t *testing.T) (harness.Person, *harness.Passkey) {
			user := server.NewPerson(t)
			return user, user.AddPasskey(t, "Laptop")
		}

		t.Run("it needs neither password nor code", func(t *testing.T) {
			user, key := enrolled(t)
			user.Enroll(t)
			tokens := harness.Data[harness.Tokens](t,
				servers[1].Do(t, key.Sign(t, server.BeginPasskeyLogin(t)).Login()), http.StatusOK)
			expect.Equal(t, "user", server.Me(t, server.Rotate(t, tokens.RefreshToken).AccessToken).
				Text(t, "data", "email"), user.Email)
			expect.Mentions(
				t, string(admin.Must(t, "GET /api/admin/audit?action=login.succeeded&user_id="+user.ID(), nil).Body),
				"hwk user mfa")
			expect.Omits(t, string(user.Must(t, "GET /api/auth/passkeys", nil).Body), `"last_used_at":null`)
		})

		t.Run("from a listed origin, in cookie mode", func(t *testing.T) {
			_, key := enrolled(t)
			key.Party.Origin = appOrigin
			response := key.Sign(t, server.BeginPasskeyLogin(t))
			response.Cookie = true
			server.Do(t, response.Login().With("Origin", "https://elsewhere.test")).
				WantError(t, http.StatusForbidden, "FORBIDDEN")
			answer := server.Do(t, response.Login().With("Origin", appOrigin))
			expect.Equal(t, "refresh token", harness.Data[harness.Tokens](t, answer, http.StatusOK).RefreshToken, "")
			cookie, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
			server.Do(t, harness.Request{Method: http.MethodPost, Path: "/api/auth/refresh"}.With("Cookie", cookie)).
				Want(t, http.StatusOK)
		})

		t.Run("a challenge works once on any replica", func(t *testing.T) {
			_, key := enrolled(t)
			request := key.Sign(t, server.BeginPasskeyLogin(t)).Login()
			expect.Statuses(t, harness.Together(t, servers, 6, func(int) harness.Request { return request }),
				map[int]int{http.StatusOK: 1, http.StatusBadRequest: 5})
		})

		t.Run("what is refused stores nothing but its audit event", func(t *testing.T) {
			user, key := enrolled(t)
			rows := func() int {
				return site.Count(t, "tickets") + site.Count(t, "sessions") +
					len(site.SQL(t, "SELECT 1 FROM audit_events WHERE detail <> 'invalid_passkey'"))
			}
			before := rows()
			for name, spoil := range map[string]func(*harness.Passkey){
				"user not verified": func(k *harness.Passkey) { k.Authenticator.Options.UserNotVerified = true },
				"user not present":  func(k *harness.Passkey) { k.Authenticator.Options.UserNotPresent = true },
				"another's handle": func(k *harness.Passkey) {
					k.Authenticator.Options.UserHandle = []byte(admin.User.UUID)
				},
				"a binary handle":  func(k *harness.Passkey) { k.Authenticator.Options.UserHandle = []byte{0, 0xff} },
				"no handle":        func(k *harness.Passkey) { k.Authenticator.Options.UserHandle = nil },
				"another origin":   func(k *harness.Passkey) { k.Party.Origin = "https://other.auth.latchkey.test" },
				"another host":     func(k *harness.Passkey) { k.Party.ID = "latchkey.test" },
				"another key":      func(k *harness.Passkey) { k.Credential.Key = user.NewPasskey(t).Credential.Key },
				"never registered": func(k *harness.Passkey) { *k = *user.NewPasskey(t) },
			} {
				spoiled := *key
				spoil(&spoiled)
				expect.Equal(t, name, server.PasskeyLogin(t, &spoiled).Status, http.StatusUnauthorized)
			}
			good := key.Sign(t, server.BeginPasskeyLogin(t))
			expect.Unauthorized(t, server.Do(t, harness.PasskeyResponse{
				Ceremony: server.BeginPasskeyLogin(t).Ceremony, Credential: good.Credential,
			}.Login()))
			for _, ceremony := range []string{"", "x" + good.Ceremony, user.BeginPasskey(t, "").Ceremony} {
				expect.Mentions(t, expect.Invalid(t,
					server.Do(t, harness.PasskeyResponse{Ceremony: ceremony, Credential: good.Credential}.Login())).
					Fields["ceremony"], "expired")
			}
			padded := `{"padding":"` + strings.Repeat("x", 16<<10) + `",` + string(good.Credential[1:])
			for _, credential := range []string{"null", "{}", `"text"`, padded} {
				bad := harness.PasskeyResponse{Ceremony: good.Ceremony, Credential: json.RawMessage(credential)}
				expect.Mentions(t, expect.Invalid(t, server.Do(t, bad.Login())).Fields["credential"], "16 KiB")
			}
			expect.Equal(t, "rows", rows(), before)
			server.Do(t, good.Login()).Want(t, http.StatusOK)
		})

		t.Run("a counter must rise, unless it stays at zero", func(t *testing.T) {
			user, key := enrolled(t)
			for _, step := range []struct {
				counter uint32
				status  int
			}{{0, 200}, {0, 200}, {7, 200}, {7, 401}, {3, 401}, {0, 401}, {8, 200}} {
				key.Credential.Counter = step.counter
				server.PasskeyLogin(t, key).Want(t, step.status)
			}
			events := admin.Must(t, "GET /api/admin/audit?action=factor.passkey_cloned&user_id="+user.ID(), nil)
			expect.Equal(t, "events", strings.Count(string(events.Body), key.ID), 3)
		})

		t.Run("it ends with the passkey or the account", func(t *testing.T) {
			for name, end := range map[string]func(harness.Person, *harness.Passkey){
				"removed": func(user harness.Person, key *harness.Passkey) {
					user.Must(t, "POST /api/auth/passkeys/"+key.ID+"/remove",
						map[string]string{"password": user.Password})
				},
				"reset": func(user harness.Person, _ *harness.Passkey) {
					admin.Must(t, "DELETE "+user.AdminPath()+"/factors", nil)
				},
				"deleted": func(user harness.Person, _ *harness.Passkey) {
					admin.Must(t, "DELETE "+user.AdminPath(), nil)
				},
				"disabled": func(user harness.Person, _ *harness.Passkey) { site.Run(t, "user", "disable", user.ID()) },
			} {
				user, key := enrolled(t)
				request := key.Sign(t, server.BeginPasskeyLogin(t)).Login()
				end(user, key)
				want := http.StatusUnauthorized
				if name == "disabled" {
					want = server.Login(t, user.Email, user.Password).Status
					expect.Mentions(t, string(server.PasskeyLogin(t, key).Body), "disabled")
				}
				expect.Equal(t, name, server.Do(t, request).Status, want)
			}
		})

		t.Run("on the pages, only the browser that began can finish", func(t *testing.T) {
			user, key := enrolled(t)
			visitor := server.NewVisitor(t)
			login := visitor.Open(t, "/login?next=/account")
			options := regexp.MustCompile(`data-passkey="([^"]+)"`).FindStringSubmatch(string(login.Body))[1]
			response := key.Sign(t, harness.Challenge{
				Options:  json.RawMessage(html.UnescapeString(options)),
				Ceremony: login.Form(t, "credential", "").Form.Get("ceremony"),
			})
			fields := []string{"ceremony", response.Ceremony, "credential", string(response.Credential)}
			expect.Mentions(t, server.NewVisitor(t).Open(t, "/login").Submit(t, fields...).Words(t), "expired")
			expect.Invalid(t, server.Do(t, response.Login()))
			expect.Mentions(t, login.Submit(t, fields...).WantPage(t, "/account").Words(t), user.Email)
		})
	})
}

func TestPasskeysNeedAHostName(t *testing.T) {
	site := harness.SQLite(t)
	for _, issuer := range []string{"http://127.0.0.1:8080", "http://[::1]:8080"} {
		server := site.Start(t, harness.Env{"LATCHKEY_ISSUER": issuer})
		user := server.NewPerson(t)
		for _, step := range []string{"login/begin", "login/finish", "register/begin", "register/finish"} {
			refused := user.Call(t, "POST /api/auth/passkeys/"+step, nil).WantError(t, http.StatusConflict, "CONFLICT")
			expect.Mentions(t, refused.Message, "host name: set LATCHKEY_ISSUER")
		}
		expect.Omits(t, server.NewVisitor(t).Open(t, "/login").Words(t), "passkey")
		words := server.SignedInVisitor(t, user.Account).Open(t, "/account/security").Words(t)
		expect.Mentions(t, words, "host name: set LATCHKEY_ISSUER")
		expect.Omits(t, words, "Add a passkey")
		server.Stop(t)
	}
}
