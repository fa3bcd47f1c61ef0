package upstreams_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

var emailLogin = harness.Env{"LATCHKEY_EMAIL_LOGIN": "on"}

func mailRequest(email string) harness.Request {
	return harness.Request{Path: "/api/auth/email-login/begin", JSON: object{"email": email}}
}

func byMail(body object) harness.Request {
	return harness.Request{Path: "/api/auth/email-login/finish", JSON: body}
}

func byCode(challenge, code string) harness.Request {
	return byMail(object{"challenge": challenge, "code": code})
}

func requestSignInMail(t *testing.T, o fixture.OpenID, email string, nth int) (challenge string, mail harness.Mail) {
	t.Helper()
	return o.Do(t, mailRequest(email)).Text(t, "data", "challenge"), o.Site.Inbox().Await(t, email, "sign in to", nth)
}

func TestEmailSignInIsOffByDefault(t *testing.T) {
	o := newServer(t, harness.SQLite(t))
	o.Do(t, mailRequest(o.Admin.Email)).Want(t, http.StatusForbidden)
	expect.Omits(t, o.NewVisitor(t).Open(t, "/login").Words(t), "mailed")
	wantRefused(t, o.NewVisitor(t).Open(t, "/login/email"), http.StatusForbidden, "switched off")
}

func TestAMailSignsInOnce(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newServer(t, site, emailLogin)
		user := newVerifiedUser(t, o)
		challenge, mail := requestSignInMail(t, o, user.Email, 1)
		code := mail.Code(t)
		expect.Omits(t, site.Dump(t), mail.Token(t))
		other, _ := requestSignInMail(t, o, user.Email, 2)
		o.Do(t, byCode(other, code)).Want(t, http.StatusUnauthorized)
		responses := harness.Together(t, []*harness.Server{o.Server}, 4, func(int) harness.Request {
			return byCode(challenge, code[:3]+" "+code[3:])
		})
		expect.Statuses(t, responses, map[int]int{http.StatusOK: 1, http.StatusUnauthorized: 3})
		o.Do(t, byMail(object{"token": mail.Token(t)})).Want(t, http.StatusBadRequest)
		o.SignIn(t, user.Account)

		// The link continues to the app in any browser. A mail scanner's visit does not consume it.
		flow := fixture.NewCodeFlow(o.App)
		o.NewVisitor(t).Open(t, flow.Path()).Follow(t, "Sign in with a mailed code").Submit(t, "email", user.Email)
		link := site.Inbox().Await(t, user.Email, "sign in to", 3).Link(t).String()
		wantRefused(t, o.NewVisitor(t).Open(t, link), http.StatusOK, user.Email)
		flow.Code(t, o.NewVisitor(t).Open(t, link).Submit(t))
		wantRefused(t, o.NewVisitor(t).Open(t, link), http.StatusBadRequest, "no longer works")

		app := user.Enroll(t)
		begin := mailRequest(user.Email)
		begin.JSON = object{"email": user.Email, "redirect_uri": "https://evil.example/"}
		o.Do(t, begin).Want(t, http.StatusBadRequest)
		begin.JSON = object{"email": user.Email, "redirect_uri": ownApp}
		o.Do(t, begin).Want(t, http.StatusOK)
		mail = site.Inbox().Await(t, user.Email, "sign in to", 4)
		expect.Mentions(t, mail.Body, ownApp+"?token=")
		o.Do(t, byMail(object{"token": mail.Token(t)})).WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
		tokens := harness.Data[harness.Tokens](t,
			o.Do(t, byMail(object{"token": mail.Token(t), "otp": app.Code(t, 1)})), http.StatusOK)
		expect.Equal(t, "amr", harness.ParseJWT(t, tokens.AccessToken).Methods, []string{"email", "otp", "mfa"})

		_, mail = requestSignInMail(t, o, user.Email, 5)
		o.Admin.Must(t, "PATCH "+user.AdminPath(), object{"email": "moved@example.org"})
		o.Do(t, byMail(object{"token": mail.Token(t)})).Want(t, http.StatusBadRequest)
	})
}

func TestGuessingAMailedCodeRevealsNothingAndCausesNoLockout(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newServer(t, site, emailLogin, harness.Env{"LATCHKEY_RATE_RESET": "3/1h"})
		user := newVerifiedUser(t, o)
		guess := func(email string) (said []string) {
			for range 4 {
				asked := o.Do(t, mailRequest(email))
				if said = append(said, fmt.Sprint(asked.Status, len(asked.Body))); asked.Status != http.StatusOK {
					continue
				}
				for range 3 {
					response := o.Do(t, byCode(asked.Text(t, "data", "challenge"), "1"))
					said = append(said, fmt.Sprint(response.Status, string(response.Body)))
				}
			}
			return said
		}
		known := guess(user.Email)
		expect.Equal(t, "answers about an unknown address", guess("nobody@example.org"), known)
		expect.Equal(t, "wrong codes that were judged", strings.Count(strings.Join(known, " "), "UNAUTHORIZED"), 5)
		o.Do(t, byMail(object{"token": site.Inbox().Await(t, user.Email, "sign in to", 3).Token(t)})).
			Want(t, http.StatusOK)
		site.AwaitEmptyQueue(t)
		expect.Equal(t, "mails to nobody", len(site.Inbox().Matching(t, "nobody@example.org", "")), 0)
	})
}
