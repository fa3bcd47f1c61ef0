package upstreams_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestIdentityIsMatchedBySubject(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s, person := newProviderFixture(t, site), standin.Person().With(claims{"preferred_username": "pat"})
		first := s.logIn(t, person)
		expect.Equal(t, "user",
			[]any{first.User.Email, first.User.EmailVerified, *first.User.Username, first.User.Roles},
			[]any{person["email"], true, "pat", []string{"user"}})
		expect.Equal(t, "amr", harness.ParseJWT(t, first.AccessToken).Methods, []string{"fed"})

		s.RotateKey(t)
		moved := s.logIn(t, person.With(claims{"email": s.Admin.Email}))
		expect.Equal(t, "after a change of address", moved.User.ID, first.User.ID)

		namesake := s.logIn(t, standin.Person().With(claims{"preferred_username": "pat", "name": "\x00"}))
		expect.Equal(t, "a username that is taken", namesake.User.Username, nil)

		elsewhere := withProvider(t, s.OpenID, "other").logIn(t, standin.Person().With(claims{"sub": person["sub"]}))
		if elsewhere.User.ID == first.User.ID {
			t.Error("another provider's subject opened the account")
		}
		expect.Omits(t, site.Dump(t), s.Secret)
	})
}

func TestAFirstSignInMakesNoAdmin(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_APP_REDIRECT_URIS"] = ownApp
	s := withProvider(t, fixture.OpenID{Site: site, Server: site.Start(t)}, "corp")
	expect.Equal(t, "roles", s.logIn(t, standin.Person()).User.Roles, []string{"user"})
	expect.Equal(t, "the next to register", s.NewPerson(t).User.Roles, []string{"user"})
}

func TestWhoGetsAnAccount(t *testing.T) {
	site := harness.SQLite(t)
	s, known := newProviderFixture(t, site, "--domain", "Example.COM"), standin.Person()
	s.logIn(t, known)
	for _, change := range []claims{
		{"email": "a@example.org"}, {"email": "a@example.com.evil.test"}, {"email_verified": false},
		{"email_verified": nil},
	} {
		wantRefused(t, s.trySignIn(t, standin.Person().With(change)), http.StatusForbidden,
			"verified address at example.com")
	}
	site.Run(t, "upstream", "edit", "corp", "--domain", "", "--no-signup")
	stranger, taken := s.trySignIn(t, standin.Person()),
		s.trySignIn(t, standin.Person().With(claims{"email": s.Admin.Email}))
	wantRefused(t, stranger, http.StatusForbidden, "No account here")
	expect.Equal(t, "the answer for an address that has an account", taken.Words(t), stranger.Words(t))

	site.Run(t, "upstream", "edit", "corp", "--no-signup=false")
	wantRefused(t, s.trySignIn(t, standin.Person().With(claims{"email": nil})), http.StatusForbidden,
		"no verified email")
	s.Server = s.Restart(t, harness.Env{"LATCHKEY_REGISTRATION": "closed"})
	wantRefused(t, s.trySignIn(t, standin.Person()), http.StatusForbidden, "No account here")
	s.logIn(t, known)
	s.Server = s.Restart(t, harness.Env{"LATCHKEY_REGISTRATION": "upstreams"})
	s.logIn(t, standin.Person())
	s.Register(t, harness.NewAccount()).Want(t, http.StatusForbidden)
	expect.Equal(t, "users", site.Count(t, "users"), 3)
}

func TestProviderSelection(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site, "--domain", "corp.test", "--name", "<b>Corp")
	person := standin.Person().With(claims{"email": "pat@corp.test"})
	for name, start := range map[string]func(*harness.Visitor, fixture.CodeFlow) *harness.Visit{
		"button": func(v *harness.Visitor, f fixture.CodeFlow) *harness.Visit {
			page := v.Open(t, f.Path())
			expect.Omits(t, string(page.Body), "<b>")
			return page.Follow(t, "Continue with\u00a0")
		},
		"address": func(v *harness.Visitor, f fixture.CodeFlow) *harness.Visit {
			return v.Open(t, f.Path()).Submit(t, "identifier", " Pat@CORP.test", "password", "")
		},
		"address and a password": func(v *harness.Visitor, f fixture.CodeFlow) *harness.Visit {
			return v.Open(t, f.Path()).Submit(t, "identifier", "pat@corp.test", "password", "out of habit")
		},
		"upstream": func(v *harness.Visitor, f fixture.CodeFlow) *harness.Visit {
			return v.Open(t, f.Path()+"&upstream=corp")
		},
		"login_hint": func(v *harness.Visitor, f fixture.CodeFlow) *harness.Visit {
			return v.Open(t, f.Path()+"&login_hint=pat@corp.test")
		},
	} {
		visitor, flow := s.NewVisitor(t), fixture.NewCodeFlow(s.App)
		sent := start(visitor, flow)
		back := visitor.Open(t, s.callbackURL(t, sent, person))
		expect.Equal(t, name+": PKCE", sent.Away.Query().Get("code_challenge_method"), "S256")
		s.Grant(t, flow.Redeem(flow.Code(t, back)))
	}
	s.NewVisitor(t).Open(t, fixture.NewCodeFlow(s.App, "upstream", "nobody").Path()).WantPage(t, "/login")
	wantRefused(t, s.NewVisitor(t).Open(t, "/login/nobody"), http.StatusNotFound, "no such way")

	local := harness.NewAccount()
	local.Email = "root@corp.test"
	s.Register(t, local).Want(t, http.StatusCreated)
	s.SignedInVisitor(t, local)
}

func TestAnAppsDemandForAFreshSignInReachesTheProvider(t *testing.T) {
	s := newProviderFixture(t, harness.SQLite(t))
	visitor, person := s.NewVisitor(t), standin.Person()
	flow := fixture.NewCodeFlow(s.App, "prompt", "login", "upstream", "corp")
	sent := visitor.Open(t, flow.Path())
	expect.Equal(t, "prompt", sent.Away.Query().Get("prompt"), "login")
	stale := person.With(claims{"auth_time": time.Now().Add(-time.Hour).Unix()})
	wantRefused(t, visitor.Open(t, s.callbackURL(t, sent, stale)), http.StatusForbidden, "did not ask you")
	flow.Code(t, s.signInFrom(t, visitor, flow.Path(), person.With(claims{"auth_time": time.Now().Unix()})))
}

func TestCallbacksMayComeTwiceAndInterleaved(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newProviderFixture(t, site)
		replicas := []*harness.Server{s.Server, site.Start(t, harness.Env{"LATCHKEY_ISSUER": s.Server.Issuer})}
		visitor, person := s.NewVisitor(t), standin.Person()
		first, second := fixture.NewCodeFlow(s.App, "upstream", "corp"), fixture.NewCodeFlow(s.App, "upstream", "corp")
		one, two := s.callbackURL(t, visitor.Open(t, first.Path()), person),
			s.callbackURL(t, visitor.Open(t, second.Path()), person)
		for _, end := range visitor.SendTogether(t, replicas,
			harness.Request{Path: strings.TrimPrefix(one, s.Server.Issuer)}) {
			first.Code(t, end)
		}
		second.Code(t, visitor.Open(t, two))
		second.Code(t, visitor.Open(t, two))

		newcomer, tabs := standin.Person(), make([]harness.Request, 6)
		for i := range tabs {
			browser := s.NewVisitor(t)
			path := strings.TrimPrefix(s.callbackURL(t, browser.Open(t, "/login/corp"), newcomer), s.Server.Issuer)
			tabs[i] = harness.Request{Path: path}.With("Cookie", browser.Cookies())
		}
		expect.Statuses(t, harness.Together(t, replicas, len(tabs), func(i int) harness.Request { return tabs[i] }),
			map[int]int{http.StatusSeeOther: len(tabs)})
		expect.Equal(t, "users", site.Count(t, "users"), 3)
	})
}

func TestLocalRulesStillApply(t *testing.T) {
	site := harness.SQLite(t)
	s, person := newProviderFixture(t, site), standin.Person().With(claims{"amr": []string{"mfa"}})
	visitor, stepUp := s.NewVisitor(t), fixture.NewCodeFlow(s.App, "acr_values", "mfa", "upstream", "corp")
	_, app := fixture.Enroll(t, s.signInFrom(t, visitor, stepUp.Path(), person))

	asked := s.trySignIn(t, person)
	wantRefused(t, asked, http.StatusOK, "Enter your code")
	asked.Submit(t, "otp", app.Code(t, 1)).WantPage(t, "/")

	staff := site.CreateClient(t, "staff", fixture.WebFlags+"--require-role operator")
	expect.ErrorPage(t, visitor.Open(t, fixture.NewCodeFlow(staff).Path()), http.StatusForbidden, "operator")
	site.Run(t, "user", "disable", person.Text("email"))
	wantRefused(t, s.trySignIn(t, person), http.StatusBadRequest, "disabled")

	s.Server = s.Restart(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "required"})
	unverified := standin.Person().With(claims{"email_verified": false})
	wantRefused(t, s.trySignIn(t, unverified), http.StatusForbidden, "Verify your email")
	s.Do(t, fixture.VerifyRequest(site.Inbox().Await(t, unverified.Text("email"), "verify", 1).Token(t))).
		Want(t, http.StatusOK)
	s.logIn(t, unverified)
}

func TestImportedIdentitiesAreRecognised(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newProviderFixture(t, site)
		fixture.ImportText(t, site, "email,provider,provider_subject\na@example.org,corp,1\nb@example.org,google,2\n").
			WantSuccess(t)
		expect.Equal(t, "by the upstream's id", s.logIn(t, standin.Person().With(claims{"sub": "1"})).User.Email,
			"a@example.org")
		other := standin.Person().With(claims{"sub": "2"})
		expect.Equal(t, "another provider's", s.logIn(t, other).User.Email, other.Text("email"))

		exported := site.Run(t, "user", "export", "--format", "jsonl").Stdout
		site.Run(t, "user", "delete", "a@example.org")
		for line := range strings.Lines(exported) {
			if _, rest, found := strings.Cut(line, `"email":"a@example.org"`); found {
				fixture.ImportText(t, site, `{"email":"c@example.org"`+rest).WantSuccess(t)
			}
		}
		expect.Equal(t, "after an export", s.logIn(t, standin.Person().With(claims{"sub": "1"})).User.Email,
			"c@example.org")
	})
}

func TestHandoffGivesFirstPartyAppsTokens(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s, h := newProviderFixture(t, site), newHandoff()
		s.Get(t, "/api/auth/providers").WantJSON(t, http.StatusOK, `{"success":true,"data":{"email_login":false,
			"providers":[{"id":"corp","name":"corp","type":"oidc","url":"%s/login/app?upstream=corp"}]}}`, s.Server.Issuer)
		visitor := s.NewVisitor(t)
		for _, bad := range [][]string{
			{"redirect_uri", ownApp + "/x"}, {"redirect_uri", ""}, {"code_challenge", ""},
			{"code_challenge_method", "plain"},
		} {
			wantRefused(t, visitor.Open(t, h.path(bad...)), http.StatusBadRequest, "cannot be used")
		}
		end := s.signInFrom(t, visitor, h.path("upstream", "corp"), standin.Person())
		s.Do(t, newHandoff().exchange(t, end)).Want(t, http.StatusUnauthorized)
		responses := harness.Together(t, []*harness.Server{s.Server}, 4,
			func(int) harness.Request { return h.exchange(t, end) })
		won := expect.Statuses(t, responses,
			map[int]int{http.StatusOK: 1, http.StatusUnauthorized: 3})[http.StatusOK][0]
		expect.SameSet(t, "members", expect.DataMembers(t, won),
			expect.DataMembers(t, s.Login(t, s.Admin.Email, s.Admin.Password))...)

		visitor.Open(t, h.path()).WantPage(t, "/login") // An existing browser session does not count.
		visitor.Open(t, "/logout").Submit(t)
		s.Rotate(t, harness.Data[harness.Tokens](t, won, http.StatusOK).RefreshToken)
	})
}
