package hooks_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

// signup prepares one way to get an account, and returns a function that tries it.
type signup func(*testing.T, harness.Account) func() *harness.Response

func signups(site *harness.Site, server *harness.Server, admin harness.Person, p *standin.Provider) map[string]signup {
	invite := func(t *testing.T, path, email string) harness.Mail {
		admin.Call(t, "POST /api/admin"+path+"/invitations", object{"email": email}).Want(t, http.StatusCreated)
		return site.Inbox().Await(t, email, "invitation", 1)
	}
	invitationPage := func(path string) signup {
		return func(t *testing.T, a harness.Account) func() *harness.Response {
			link := invite(t, path, a.Email).Link(t).String()
			return func() *harness.Response {
				return server.NewVisitor(t).Open(t, link).Submit(t, "password", a.Password).Response
			}
		}
	}
	all := map[string]signup{
		"page": func(t *testing.T, a harness.Account) func() *harness.Response {
			return func() *harness.Response {
				return server.NewVisitor(t).Open(t, "/register").
					Submit(t, "name", a.Name, "email", a.Email, "password", a.Password).Response
			}
		},
		"upstream": func(t *testing.T, a harness.Account) func() *harness.Response {
			person := standin.Person().With(standin.Claims{"email": a.Email})
			return func() *harness.Response {
				visitor := server.NewVisitor(t)
				callback, _ := p.Approve(t, visitor.Open(t, "/login/corp").Away, person)
				return visitor.Open(t, "/login/corp/callback?"+callback.Encode()).Response
			}
		},
		"invitation by API": func(t *testing.T, a harness.Account) func() *harness.Response {
			accept := object{"token": invite(t, "", a.Email).Token(t), "password": a.Password}
			return func() *harness.Response {
				return server.Do(t, harness.Request{Path: "/api/auth/accept-invitation", JSON: accept})
			}
		},
		"invitation page": invitationPage(""), "organisation's invitation": invitationPage("/orgs/acme"),
	}
	for _, d := range harness.Registrars {
		all[d.Name] = func(t *testing.T, a harness.Account) func() *harness.Response {
			return func() *harness.Response { return server.Do(t, d.Register(a)) }
		}
	}
	return all
}

func TestASignupHook(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		hook, provider := addHook(t, site, "gate", "signup"), standin.Start(t)
		site.Run(t, append([]string{"upstream", "add", "--id", "corp", "--type", "oidc", "--issuer", provider.Issuer},
			provider.Flags(t)...)...)
		server := site.Start(t)
		admin := server.NewPerson(t)
		admin.Call(t, "POST /api/admin/orgs", object{"slug": "acme"}).Want(t, http.StatusCreated)

		for name, prepare := range signups(site, server, admin, provider) {
			t.Run("decides on "+name, func(t *testing.T) {
				account := harness.StrongAccount()
				try := prepare(t, account)
				stored := func() int { return len(site.SQL(t, "SELECT id FROM users WHERE email = $1", account.Email)) }

				hook.answer(account.Email, status(http.StatusInternalServerError))
				try().Want(t, http.StatusServiceUnavailable)
				hook.answer(account.Email, body(`{"deny": "We are <mark>full"}`))
				denied := try().Want(t, http.StatusForbidden)
				expect.Mentions(t, string(denied.Body), "We are ")
				if denied.Header.Get("Content-Type") == "text/html; charset=utf-8" {
					expect.Mentions(t, string(denied.Body), "We are &lt;mark&gt;full")
				}
				expect.Equal(t, "accounts after the refusals", stored(), 0)

				hook.answer(account.Email, body("{}"))
				expect.Equal(t, "the class of the status", try().Status/100, 2)
				expect.Equal(t, "accounts", stored(), 1)
				asked := hook.last(t, account.Email)
				expect.Equal(t, "type", asked.Type, "signup")
				expect.Omits(t, asked.Body, `"id":`)
				expect.Omits(t, asked.Body, account.Password)
				expect.Equal(t, "questions", len(hook.about(account.Email)), 3)
			})
		}

		t.Run("is not asked about bad input, an operator's user or a login", func(t *testing.T) {
			account, before := harness.NewAccount(), len(hook.questions())
			server.Do(t, harness.Standard.Register(account).WithField(t, "password", "short")).
				Want(t, http.StatusBadRequest)
			admin.Call(t, "POST /api/admin/users", account).Want(t, http.StatusCreated)
			server.SignIn(t, account)
			expect.Equal(t, "questions", len(hook.questions()), before)
		})
	})
}
