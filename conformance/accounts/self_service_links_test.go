package accounts_test

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMailedLinks(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		servers, inbox := site.StartTogether(t, 2, harness.Env{"LATCHKEY_RATE_RESET": "3/1h"}), site.Inbox()
		server := servers[0]
		admin := server.NewPerson(t)

		t.Run("a reset works once under a race, and ends every session and other link", func(t *testing.T) {
			person := server.NewPerson(t)
			earlier, token := fixture.MailedReset(t, server, inbox, person.Email, 1),
				fixture.MailedReset(t, server, inbox, person.Email, 2)
			expect.Omits(t, site.Dump(t), token)
			expect.Invalid(t, server.Do(t, fixture.ResetRequest(token, "short")))
			password := func(i int) string { return fmt.Sprint("the new password ", i) }
			responses := harness.Together(t, servers, 10, func(i int) harness.Request {
				return fixture.ResetRequest(token, password(i))
			})
			winner := expect.Statuses(t, responses, map[int]int{
				http.StatusOK: 1, http.StatusBadRequest: 9,
			})[http.StatusOK][0]
			server.Login(t, person.Email, password(slices.Index(responses, winner))).Want(t, http.StatusOK)
			expect.Unauthorized(t, server.Login(t, person.Email, person.Password))
			expect.Unauthorized(t, server.Me(t, person.AccessToken))
			expect.Unauthorized(t, server.Refresh(t, person.RefreshToken))
			expect.Invalid(t, server.Do(t, fixture.ResetRequest(earlier, password(0))))
		})

		t.Run("a link serves only its purpose, once", func(t *testing.T) {
			person := server.NewPerson(t)
			token := inbox.Await(t, person.Email, "verify", 1).Token(t)
			expect.Invalid(t, server.Do(t, fixture.ResetRequest(token, harness.NewSecret())))
			expect.Invalid(
				t, server.Do(t, fixture.VerifyRequest(fixture.MailedReset(t, server, inbox, person.Email, 1))))
			expect.Invalid(t, server.Do(t,
				fixture.VerifyRequest(
					site.SQL(t, "SELECT hash FROM links WHERE purpose = 'verify' AND email = $1", person.Email)[0])))
			responses := harness.Together(t, servers, 10, func(int) harness.Request {
				return fixture.VerifyRequest(token)
			})
			expect.Statuses(t, responses, map[int]int{http.StatusOK: 1, http.StatusBadRequest: 9})
			expect.Equal(t, "verified", ownUser(t, person).EmailVerified, true)
		})

		t.Run("a reset link lasts an hour and the other a day", func(t *testing.T) {
			account := server.SignUp(t)
			reset, verify := fixture.MailedReset(t, server, inbox, account.Email, 1),
				inbox.Await(t, account.Email, "verify", 1).Token(t)
			age := func(by time.Duration) {
				site.SQL(t, "UPDATE links SET expires_at = expires_at - $1 WHERE email = $2", by.Microseconds(),
					account.Email)
			}
			age(50 * time.Minute)
			server.Get(t, "/reset-password?token="+reset).Want(t, http.StatusOK)
			age(10 * time.Minute)
			expect.Invalid(t, server.Do(t, fixture.ResetRequest(reset, harness.NewSecret())))
			server.Get(t, "/verify-email?token="+verify).Want(t, http.StatusOK)
			age(23 * time.Hour)
			expect.Invalid(t, server.Do(t, fixture.VerifyRequest(verify)))
		})

		t.Run("known, disabled and unknown addresses get the same answers and limit", func(t *testing.T) {
			known, disabled, unknown := server.SignUp(t).Email, server.NewPerson(t), harness.NewAccount().Email
			admin.Must(t, "PATCH "+disabled.AdminPath(), object{"disabled": true})
			bodies := map[string]bool{}
			for _, email := range []string{known, disabled.Email, unknown} {
				spellings := []string{email, " " + strings.ToUpper(email)}
				responses := harness.Together(t, servers, 8, func(i int) harness.Request {
					return fixture.ForgotRequest(spellings[i/4])
				})
				limited := expect.Statuses(t, responses,
					map[int]int{http.StatusOK: 3, http.StatusTooManyRequests: 5})[http.StatusTooManyRequests]
				expect.Equal(t, "has Retry-After", limited[0].Header.Get("Retry-After") != "", true)
				for _, response := range responses {
					bodies[string(response.Body)] = true
				}
			}
			expect.Equal(t, "different bodies", len(bodies), 2)
			site.AwaitEmptyQueue(t)
			for email, want := range map[string]int{known: 3, disabled.Email: 0, unknown: 0} {
				expect.Equal(t, "mails to "+email, len(inbox.Matching(t, email, "reset")), want)
			}
			expect.Omits(t, site.Dump(t), unknown)
		})

		t.Run("only a page's form spends its link", func(t *testing.T) {
			person, password := server.NewPerson(t), harness.NewSecret()
			fixture.MailedReset(t, server, inbox, person.Email, 1)
			for _, word := range []string{"verify", "reset"} {
				link := inbox.Await(t, person.Email, word, 1).Link(t)
				expect.Equal(t, "origin", link.Scheme+"://"+link.Host, server.Issuer)
				server.Do(t, harness.Request{Method: http.MethodHead, Path: link.RequestURI()}).Want(t, http.StatusOK)
				server.Get(t, link.RequestURI())
				page := server.Get(t, link.RequestURI()).Want(t, http.StatusOK).
					WantHeader(t, "Cache-Control", "no-store")
				expect.Mentions(t, page.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
				if word == "reset" {
					page = server.Do(t, submitLinkForm(t, page, "short")).Want(t, http.StatusBadRequest)
					expect.Mentions(t, string(page.Body), "8 characters")
				}
				server.Do(t, submitLinkForm(t, page, password)).Want(t, http.StatusOK)
				expect.Mentions(t, string(server.Do(t, submitLinkForm(t, page, password)).
					Want(t, http.StatusBadRequest).Body), "expired")
				expect.Omits(t, string(server.Get(t, link.Path+"?token=%3Cscript%3E").Want(t, http.StatusBadRequest).
					Body), "<script>")
				expect.Equal(t, "verified", harness.Data[fixture.ManagedUser](t,
					admin.Call(t, "GET "+person.AdminPath(), nil), http.StatusOK).EmailVerified, true)
			}
			server.Login(t, person.Email, password).Want(t, http.StatusOK)
		})
	})
}

var linkForm = regexp.MustCompile(`(?s)<form method="post" action="([^"]+)".*?name="token" value="([^"]+)"`)

func submitLinkForm(t harness.T, page *harness.Response, password string) harness.Request {
	t.Helper()
	found := linkForm.FindStringSubmatch(string(page.Body))
	if found == nil {
		t.Fatalf("%s; want a form", page)
	}
	return harness.Request{Path: found[1], Form: harness.Form("token", found[2], "password", password)}
}

func TestRequiredVerificationBlocksEveryLoginMethod(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", fixture.UserGrants)
	server, inbox := site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "required"}), site.Inbox()
	var registers, logins []string
	for _, route := range server.Operations(t, "/") {
		if strings.HasSuffix(route.Path, "auth/register") {
			registers = append(registers, route.Path)
		} else if strings.HasSuffix(route.Path, "auth/login") {
			logins = append(logins, route.Path)
		}
	}
	if len(registers) < 4 || len(logins) < 5 {
		t.Fatalf("found only %q and %q", registers, logins)
	}
	var account harness.Account
	for _, path := range registers {
		account = harness.NewAccount()
		account.Password += "1a"
		response := server.Do(t, harness.Request{Path: path, JSON: object{
			"email": account.Email, "password": account.Password, "username": account.Username, "name": "A",
			"naam": "A", "firstName": "A", "lastName": "B",
		}})
		if response.Status != http.StatusCreated {
			expect.Mentions(t, string(response.Want(t, http.StatusForbidden).Body), "verify")
		}
		expect.Equal(t, path+" gives a token", fixture.AccessTokenInBody.Match(response.Body), false)
		inbox.Await(t, account.Email, "verify", 1)
	}
	for _, path := range logins {
		server.Do(t, harness.Request{Path: path, JSON: account}).Want(t, http.StatusForbidden)
	}
	server.Login(t, account.Email, account.Password).WantError(t, http.StatusForbidden, "EMAIL_NOT_VERIFIED")
	expect.Unauthorized(t, server.Login(t, account.Email, "not the password"))
	expect.InvalidGrant(t, server.Do(t, app.Password(account)))
	expect.Equal(t, "sessions", site.Count(t, "sessions"), 0)

	resend := harness.Request{Path: "/api/auth/resend-verification", JSON: object{"email": account.Email}}
	server.Do(t, resend).Want(t, http.StatusOK)
	server.Do(t, fixture.VerifyRequest(inbox.Await(t, account.Email, "verify", 2).Token(t))).Want(t, http.StatusOK)
	expect.Equal(t, "claim", harness.ParseJWT(t, server.SignIn(t, account).AccessToken).EmailVerified, new(true))
	server.Do(t, resend).Want(t, http.StatusOK)
	site.AwaitEmptyQueue(t)
	expect.Equal(t, "mails", len(inbox.Matching(t, account.Email, "verify")), 2)
}
