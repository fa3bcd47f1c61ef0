package accounts_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestHarmlessRequestVariationsAreAccepted(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	account := server.SignUp(t)
	const path = "/api/auth/login"
	body := fmt.Sprintf(`{"identifier":%q,"password":%q}`, account.Email, account.Password)

	for name, request := range map[string]harness.Request{
		"byte-order mark": {Path: path, Raw: "\ufeff" + body},
		"charset": {
			Path: path, Raw: body, Header: headers{"Content-Type": "application/json; charset=UTF-8"},
		},
		"no content type": {Path: path, Raw: body, Header: headers{"Content-Type": ""}},
		"curl's content type": {
			Path: path, Raw: body, Header: headers{"Content-Type": "application/x-www-form-urlencoded"},
		},
		"trailing slash": {Path: path + "/", Raw: body},
		"unknown field":  {Path: path, Raw: `{"remember":[1,{"a":null}],` + body[1:]},
		"exactly 64 KiB": {Path: path, Raw: fixture.Padded(body, fixture.MaxBody)},
	} {
		t.Run(name, func(t *testing.T) {
			response := server.Do(t, request)
			expect.Equal(t, "user", harness.Data[harness.Tokens](t, response, http.StatusOK).User.Email, account.Email)
			expect.Mentions(t, response.Header.Get("Content-Type"), "application/json")
		})
	}

	t.Run("bearer in any case", func(t *testing.T) {
		token := server.SignIn(t, account).AccessToken
		for _, scheme := range []string{"bearer ", "BEARER "} {
			server.Do(t, harness.Request{Path: "/api/auth/me/", Header: headers{"Authorization": scheme + token}}).
				Want(t, http.StatusOK)
		}
	})

	t.Run("under /compat/standard", func(t *testing.T) {
		const base = "/compat/standard/api"
		server.Get(t, base+"/status").Want(t, http.StatusOK)
		server.Do(t, harness.Request{Path: base + "/auth/register", JSON: harness.NewAccount()}).
			Want(t, http.StatusCreated)
		tokens := harness.Data[harness.Tokens](t, server.Do(t, harness.Request{Path: base + "/auth/login", Raw: body}),
			http.StatusOK)
		server.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
		server.Do(t, harness.Request{Path: base + "/auth/me", Bearer: tokens.AccessToken}).Want(t, http.StatusOK)
		refresh := object{"refresh_token": tokens.RefreshToken}
		server.Do(t, harness.Request{Path: base + "/auth/refresh", JSON: refresh}).Want(t, http.StatusOK)
		server.Do(t, harness.Request{Path: base + "/auth/logout", Bearer: tokens.AccessToken, JSON: refresh}).
			Want(t, http.StatusOK)
		expect.Unauthorized(t, server.Me(t, tokens.AccessToken))
	})

	t.Run("404 and 405 come in the envelope", func(t *testing.T) {
		for _, base := range []string{"", "/compat/standard"} {
			server.Get(t, base+"/api/auth/nothing").WantError(t, http.StatusNotFound, "NOT_FOUND")
			response := server.Get(t, base+path)
			response.WantError(t, http.StatusMethodNotAllowed, "METHOD_NOT_ALLOWED")
			expect.Mentions(t, response.Header.Get("Allow"), http.MethodPost)
		}
	})
}

func TestBadBodiesAreRefusedAndChangeNothing(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		account := server.SignUp(t)
		tokens := server.SignIn(t, account)
		before := site.State(t)

		// Each body is valid except for the change to its last field.
		for _, route := range []struct{ name, others, field, value string }{
			{"register", `"username":"bo","email":"bo@example.com","password":"a good long password",`, "name", "Bo"},
			{"login", fmt.Sprintf(`"password":%q,`, account.Password), "identifier", account.Email},
			{"refresh", "", "refresh_token", tokens.RefreshToken},
			{"logout", "", "refresh_token", tokens.RefreshToken},
		} {
			with := func(value string) string { return fmt.Sprintf(`{%s%q:%s}`, route.others, route.field, value) }
			quoted := `"` + route.value + `"`
			good := with(quoted)
			send := func(t *testing.T, body string) *harness.Response {
				return server.Do(t, harness.Request{
					Path: "/api/auth/" + route.name, Bearer: tokens.AccessToken, Raw: body,
				})
			}
			for _, row := range []struct{ name, body, cause string }{
				{"cut short", good[:len(good)-1], "JSON"},
				{"trailing text", good + "{}", "JSON"},
				{"form", route.field + "=x", "JSON"},
				{"array", "[" + good + "]", "object"},
				{"deep nesting", `{"x":` + strings.Repeat("[", 20000), "JSON"},
				{"number", with("5"), route.field},
				{"boolean", with("true"), route.field},
				{"object", with(`{"$ne":null}`), route.field},
				{"list", with("[" + quoted + "]"), route.field},
				{"duplicate key", with(fmt.Sprintf(`%s,%q:%s`, quoted, route.field, quoted)), route.field},
				{"escaped NUL", with(`"` + route.value + `\u0000"`), "NUL"},
				{"raw NUL", with(`"` + route.value + "\x00\""), ""},
				{"invalid UTF-8", with(`"` + route.value + "\xff\""), "UTF-8"},
				{"lone surrogate", with(`"` + route.value + `\ud800"`), ""},
			} {
				t.Run(route.name+"/"+row.name, func(t *testing.T) {
					failure := expect.Invalid(t, send(t, row.body))
					if row.cause != "" { // The other rows have several acceptable messages.
						expect.Mentions(t, fmt.Sprint(failure.Message, failure.Fields), row.cause)
					}
				})
			}
			t.Run(route.name+"/oversized", func(t *testing.T) {
				send(t, fixture.Padded(good, fixture.MaxBody+1)).
					WantError(t, http.StatusRequestEntityTooLarge, "PAYLOAD_TOO_LARGE")
			})
		}
		t.Run("oversized without a declared length", func(t *testing.T) {
			chunked := io.MultiReader(strings.NewReader(fixture.Padded("{}", fixture.MaxBody+1)))
			response, err := server.HTTP.Post(server.URL+"/api/auth/login", "application/json", chunked)
			must.Succeed(t, err)
			must.Succeed(t, response.Body.Close())
			expect.Equal(t, "status", response.StatusCode, http.StatusRequestEntityTooLarge)
		})
		for _, route := range []string{"register", "login", "refresh"} {
			expect.Invalid(t, server.Do(t, harness.Request{Method: http.MethodPost, Path: "/api/auth/" + route}))
			expect.Invalid(t, server.Do(t, harness.Request{Path: "/api/auth/" + route, Raw: "null"}))
		}
		expect.Equal(t, "database", site.State(t), before)
	})
}
