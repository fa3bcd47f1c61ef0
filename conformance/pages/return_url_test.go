package pages_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// ageLinksAndTickets makes every stored link and ticket older by d.
func ageLinksAndTickets(t *testing.T, o fixture.OpenID, d time.Duration) {
	t.Helper()
	for _, table := range []string{"links", "tickets"} {
		o.Site.SQL(t, "UPDATE "+table+" SET expires_at = expires_at - $1", d.Microseconds())
	}
}

func TestReturnURLLeadsBackToTheApp(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o, inbox := fixture.NewOpenID(t, site), site.Inbox()
		strict := o
		strict.Server = site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "required"})
		register := func(t *testing.T, login *harness.Visit) (harness.Account, *harness.Visit) {
			account := harness.NewAccount()
			return account, login.Follow(t, "Create an account").
				Submit(t, "name", account.Name, "email", account.Email, "password", account.Password)
		}
		// A long authorization request is stored in the database, so ageLinksAndTickets ages it too.
		for name, state := range map[string]string{"carried": "short", "stored": strings.Repeat("s", 2500)} {
			arrive := func(t *testing.T, flow fixture.CodeFlow, login *harness.Visit, password string) {
				t.Helper()
				o.Grant(t, flow.Redeem(flow.Code(t, login.Submit(t, "password", password))))
			}

			t.Run(name+" through a reset", func(t *testing.T) {
				account, visitor, flow := o.SignUp(t), o.NewVisitor(t), fixture.NewCodeFlow(o.App, "state", state)
				visitor.Open(t, flow.Path()).Follow(t, "Forgot your password?").Submit(t, "email", account.Email)
				mail, password := inbox.Await(t, account.Email, "reset", 1), harness.NewSecret()
				expect.Omits(t, mail.Body, "next=")
				ageLinksAndTickets(t, o, 55*time.Minute)
				arrive(t, flow, visitor.Open(t, mail.Link(t).String()).Submit(t, "password", password), password)
			})

			t.Run(name+" through a reset link that has expired, on another device", func(t *testing.T) {
				account, flow := o.SignUp(t), fixture.NewCodeFlow(o.App, "state", state)
				o.NewVisitor(t).Open(t, flow.Path()).Follow(t, "Forgot your password?").
					Submit(t, "email", account.Email)
				link, phone, password := inbox.Await(t, account.Email, "reset", 1).Link(t), o.NewVisitor(t),
					harness.NewSecret()
				ageLinksAndTickets(t, o, 3*time.Hour)
				phone.Open(t, link.String()).Follow(t, "Ask for a new link").Submit(t, "email", account.Email)
				arrive(t, flow, phone.Open(t, inbox.Await(t, account.Email, "reset", 2).Link(t).String()).
					Submit(t, "password", password), password)
			})

			t.Run(name+" through a registration that must be verified", func(t *testing.T) {
				visitor, flow := strict.NewVisitor(t), fixture.NewCodeFlow(o.App, "state", state)
				account, _ := register(t, visitor.Open(t, flow.Path()))
				link := inbox.Await(t, account.Email, "verify", 1).Link(t)
				ageLinksAndTickets(t, o, 23*time.Hour)
				arrive(t, flow, visitor.Open(t, link.String()).Submit(t), account.Password)
			})

			t.Run(name+" through a second verification mail", func(t *testing.T) {
				account, visitor, flow := strict.SignUp(t), strict.NewVisitor(t),
					fixture.NewCodeFlow(o.App, "state", state)
				inbox.Await(t, account.Email, "verify", 1)
				visitor.Open(t, flow.Path()).SignIn(t, account).Follow(t, "Send another link").
					Submit(t, "email", account.Email)
				arrive(t, flow, visitor.Open(t, inbox.Await(t, account.Email, "verify", 2).Link(t).String()).Submit(t),
					account.Password)
			})
		}

		t.Run("a mail that came after the app's answer leads to its front door", func(t *testing.T) {
			visitor, flow := o.NewVisitor(t), fixture.NewCodeFlow(o.App)
			account, visit := register(t, visitor.Open(t, flow.Path()))
			flow.Code(t, visit)
			done := visitor.Open(t, inbox.Await(t, account.Email, "verify", 1).Link(t).String()).Submit(t)
			expect.Equal(t, "link", done.Links(t)["Go to app"], "https://app.test/")
		})
	})
}

func TestRedirectsFitThroughAStockNginx(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t), harness.Env{"LATCHKEY_RATE_LOGIN": "1/15m"})
	proxy := harness.Nginx.Start(t, "server { listen ADDRESS; location / { proxy_pass "+o.URL+"; } }", "ADDRESS")
	behind := func() *harness.Visitor { return o.NewVisitor(t).Through(proxy) }
	user := o.NewPerson(t)
	// The later requests exceed the IP address's quota of stored requests.
	for _, size := range slices.Concat([]int{1500, 2500, 3700, 3800, 3860}, slices.Repeat([]int{2500}, 20),
		[]int{3860}) {
		state, visitor := strings.Repeat("s", size), behind()
		flow := fixture.NewCodeFlow(o.Guest, "state", state, "prompt", "consent")
		tokens := o.Grant(t, flow.Redeem(
			flow.Code(t, visitor.Open(t, flow.Path()).SignIn(t, user.Account).Submit(t, "decision", "allow"))))
		logout := harness.Form("id_token_hint", tokens.IDToken, "post_logout_redirect_uri", fixture.AppCallback,
			"state", strings.Repeat("s", 4096))
		expect.Equal(t, "state", visitor.Send(t, harness.Request{Path: "/oauth2/logout", Form: logout}).
			WantAway(t, fixture.AppCallback)["state"], logout["state"])
	}
	silent := o.Get(t, fixture.NewCodeFlow(o.App, "state", strings.Repeat("s", 3860), "prompt", "none").Path())
	expect.Omits(t, silent.Want(t, http.StatusOK).WantHeader(t, "X-Frame-Options", "").
		Header.Get("Content-Security-Policy"), "frame-ancestors")
	expect.Equal(t, "stored requests", len(o.Site.SQL(t, "SELECT 1 FROM tickets WHERE content LIKE '%sssss%'")), 20)
}
