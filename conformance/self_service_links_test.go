package conformance_test

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
)

func forgotRequest(email string) harness.Request {
	return harness.Request{Path: "/api/auth/forgot-password", JSON: object{"email": email}}
}

func resetRequest(token, password string) harness.Request {
	return harness.Request{Path: "/api/auth/reset-password", JSON: object{"token": token, "password": password}}
}

func verifyRequest(token string) harness.Request {
	return harness.Request{Path: "/api/auth/verify-email", JSON: object{"token": token}}
}

// mailedReset asks for the address's nth reset link, and returns its token.
func mailedReset(t harness.T, server *harness.Server, inbox harness.Inbox, email string, nth int) string {
	t.Helper()
	server.Do(t, forgotRequest(email)).Want(t, http.StatusOK)
	return inbox.Await(t, email, "reset", nth).Token(t)
}

func TestMailedLinks(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		servers, inbox := site.StartTogether(t, 2, harness.Env{"LATCHKEY_RATE_RESET": "3/1h"}), site.Inbox()
		server := servers[0]
		admin := server.NewPerson(t)

		t.Run("a reset works once under a race, and ends every session and other link", func(t *testing.T) {
			person := server.NewPerson(t)
			earlier, token := mailedReset(t, server, inbox, person.Email, 1), mailedReset(t, server, inbox, person.Email, 2)
			omits(t, site.Dump(t), token)
			invalid(t, server.Do(t, resetRequest(token, "short")))
			password := func(i int) string { return fmt.Sprint("the new password ", i) }
			answers := harness.Together(t, servers, 10, func(i int) harness.Request { return resetRequest(token, password(i)) })
			winner := wantStatuses(t, answers, map[int]int{http.StatusOK: 1, http.StatusBadRequest: 9})[http.StatusOK][0]
			server.Login(t, person.Email, password(slices.Index(answers, winner))).Want(t, http.StatusOK)
			unauthorized(t, server.Login(t, person.Email, person.Password))
			unauthorized(t, server.Me(t, person.AccessToken))
			unauthorized(t, server.Refresh(t, person.RefreshToken))
			invalid(t, server.Do(t, resetRequest(earlier, password(0))))
		})

		t.Run("a link serves only its purpose, once", func(t *testing.T) {
			person := server.NewPerson(t)
			token := inbox.Await(t, person.Email, "verify", 1).Token(t)
			invalid(t, server.Do(t, resetRequest(token, harness.NewSecret())))
			invalid(t, server.Do(t, verifyRequest(mailedReset(t, server, inbox, person.Email, 1))))
			invalid(t, server.Do(t, verifyRequest(site.SQL(t, "SELECT hash FROM links WHERE purpose = 'verify' AND email = $1", person.Email)[0])))
			answers := harness.Together(t, servers, 10, func(int) harness.Request { return verifyRequest(token) })
			wantStatuses(t, answers, map[int]int{http.StatusOK: 1, http.StatusBadRequest: 9})
			equal(t, "verified", ownUser(t, person).EmailVerified, true)
		})

		t.Run("a reset link lasts an hour and the other a day", func(t *testing.T) {
			account := server.SignUp(t)
			reset, verify := mailedReset(t, server, inbox, account.Email, 1), inbox.Await(t, account.Email, "verify", 1).Token(t)
			age := func(by time.Duration) {
				site.SQL(t, "UPDATE links SET expires_at = expires_at - $1 WHERE email = $2", by.Microseconds(), account.Email)
			}
			age(50 * time.Minute)
			server.Get(t, "/reset-password?token="+reset).Want(t, http.StatusOK)
			age(10 * time.Minute)
			invalid(t, server.Do(t, resetRequest(reset, harness.NewSecret())))
			server.Get(t, "/verify-email?token="+verify).Want(t, http.StatusOK)
			age(23 * time.Hour)
			invalid(t, server.Do(t, verifyRequest(verify)))
		})

		t.Run("known, disabled and unknown addresses get the same answers and limit", func(t *testing.T) {
			known, disabled, unknown := server.SignUp(t).Email, server.NewPerson(t), harness.NewAccount().Email
			admin.Must(t, "PATCH "+disabled.AdminPath(), object{"disabled": true})
			bodies := map[string]bool{}
			for _, email := range []string{known, disabled.Email, unknown} {
				spellings := []string{email, " " + strings.ToUpper(email)}
				answers := harness.Together(t, servers, 8, func(i int) harness.Request { return forgotRequest(spellings[i/4]) })
				limited := wantStatuses(t, answers, map[int]int{http.StatusOK: 3, http.StatusTooManyRequests: 5})[http.StatusTooManyRequests]
				equal(t, "has Retry-After", limited[0].Header.Get("Retry-After") != "", true)
				for _, answer := range answers {
					bodies[string(answer.Body)] = true
				}
			}
			equal(t, "different bodies", len(bodies), 2)
			site.AwaitEmptyQueue(t)
			for email, want := range map[string]int{known: 3, disabled.Email: 0, unknown: 0} {
				equal(t, "mails to "+email, len(inbox.Matching(t, email, "reset")), want)
			}
			omits(t, site.Dump(t), unknown)
		})

		t.Run("only a page's form spends its link", func(t *testing.T) {
			person, password := server.NewPerson(t), harness.NewSecret()
			mailedReset(t, server, inbox, person.Email, 1)
			for _, word := range []string{"verify", "reset"} {
				link := inbox.Await(t, person.Email, word, 1).Link(t)
				equal(t, "origin", link.Scheme+"://"+link.Host, server.Issuer)
				server.Do(t, harness.Request{Method: http.MethodHead, Path: link.RequestURI()}).Want(t, http.StatusOK)
				server.Get(t, link.RequestURI())
				page := server.Get(t, link.RequestURI()).Want(t, http.StatusOK).WantHeader(t, "Cache-Control", "no-store")
				mentions(t, page.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
				if word == "reset" {
					page = server.Do(t, submitLinkForm(t, page, "short")).Want(t, http.StatusBadRequest)
					mentions(t, string(page.Body), "8 characters")
				}
				server.Do(t, submitLinkForm(t, page, password)).Want(t, http.StatusOK)
				mentions(t, string(server.Do(t, submitLinkForm(t, page, password)).Want(t, http.StatusBadRequest).Body), "expired")
				omits(t, string(server.Get(t, link.Path+"?token=%3Cscript%3E").Want(t, http.StatusBadRequest).Body), "<script>")
				equal(t, "verified", harness.Data[managedUser](t, admin.Call(t, "GET "+person.AdminPath(), nil), http.StatusOK).EmailVerified, true)
			}
			server.Login(t, person.Email, password).Want(t, http.StatusOK)
		})
	})
}

var linkForm = regexp.MustCompile(`(?s)<form method="post" action="([^"]+)".*?name="token" value="([^"]+)"`)

func submitLinkForm(t harness.T, page *harness.Answer, password string) harness.Request {
	t.Helper()
	found := linkForm.FindStringSubmatch(string(page.Body))
	if found == nil {
		t.Fatalf("%s; want a form", page)
	}
	return harness.Request{Path: found[1], Form: harness.Form("token", found[2], "password", password)}
}

func TestRequiredVerificationBarsEveryWayIn(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", userGrants)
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
		answer := server.Do(t, harness.Request{Path: path, JSON: object{
			"email": account.Email, "password": account.Password, "username": account.Username, "name": "A", "naam": "A", "firstName": "A", "lastName": "B",
		}})
		if answer.Status != http.StatusCreated {
			mentions(t, string(answer.Want(t, http.StatusForbidden).Body), "verify")
		}
		equal(t, path+" gives a token", accessTokenInBody.Match(answer.Body), false)
		inbox.Await(t, account.Email, "verify", 1)
	}
	for _, path := range logins {
		server.Do(t, harness.Request{Path: path, JSON: account}).Want(t, http.StatusForbidden)
	}
	server.Login(t, account.Email, account.Password).WantError(t, http.StatusForbidden, "EMAIL_NOT_VERIFIED")
	unauthorized(t, server.Login(t, account.Email, "not the password"))
	invalidGrant(t, server.Do(t, app.Password(account)))
	equal(t, "sessions", site.Count(t, "sessions"), 0)

	resend := harness.Request{Path: "/api/auth/resend-verification", JSON: object{"email": account.Email}}
	server.Do(t, resend).Want(t, http.StatusOK)
	server.Do(t, verifyRequest(inbox.Await(t, account.Email, "verify", 2).Token(t))).Want(t, http.StatusOK)
	equal(t, "claim", harness.ParseJWT(t, server.SignIn(t, account).AccessToken).EmailVerified, new(true))
	server.Do(t, resend).Want(t, http.StatusOK)
	site.AwaitEmptyQueue(t)
	equal(t, "mails", len(inbox.Matching(t, account.Email, "verify")), 2)
}
