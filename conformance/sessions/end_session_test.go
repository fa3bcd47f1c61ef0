package sessions_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func logoutPath(pairs ...string) string { return "/oauth2/logout?" + harness.Form(pairs...).Encode() }

func TestEndOfABrowserSession(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		type scene struct {
			user    harness.Person
			visitor *harness.Visitor
			hint    string
		}
		for name, end := range map[string]func(*testing.T, scene){
			"logout by GET": func(t *testing.T, s scene) {
				path := logoutPath("id_token_hint", s.hint, "post_logout_redirect_uri", fixture.AppCallback,
					"state", "a b")
				expect.Equal(t, "query", s.visitor.Open(t, path).WantAway(t, fixture.AppCallback),
					harness.Form("state", "a b"))
			},
			"logout by POST": func(t *testing.T, s scene) {
				s.visitor.Send(t, harness.Request{Path: "/oauth2/logout", Form: harness.Form("id_token_hint", s.hint)}).
					WantPage(t, "/oauth2/logout")
			},
			"a confirmed logout": func(t *testing.T, s scene) {
				s.visitor.Open(t, logoutPath("client_id", o.App.ID, "post_logout_redirect_uri", fixture.AppCallback)).
					Submit(t).WantAway(t, fixture.AppCallback)
			},
			"someone else's sign-in": func(t *testing.T, s scene) {
				s.visitor.Open(t, "/login").SignIn(t, o.Admin.Account)
			},
			"the session list": func(t *testing.T, s scene) {
				sessions := harness.Printed[[]operatorSession](t,
					site.Run(t, "user", "sessions", "--json", s.user.Email))
				id := sessions[slices.IndexFunc(sessions, func(s operatorSession) bool {
					return s.ClientID == "latchkey-browser"
				})].ID
				expect.Mentions(t, string(s.user.Must(t, "GET /api/auth/sessions", nil).Body), id)
				s.user.Must(t, "DELETE /api/auth/sessions/"+id, nil)
			},
			"a change of password": func(t *testing.T, s scene) {
				s.user.Must(t, "PUT /api/auth/password", object{
					"current_password": s.user.Password, "new_password": harness.StrongAccount().Password,
				})
			},
			"a reset":         func(t *testing.T, s scene) { o.ResetPassword(t, s.user.Account) },
			"a second factor": func(t *testing.T, s scene) { s.user.Enroll(t) },
			"disabling": func(t *testing.T, s scene) {
				site.Run(t, "user", "disable", s.user.Email)
				site.Run(t, "user", "enable", s.user.Email)
			},
		} {
			t.Run(name, func(t *testing.T) {
				user, visitor := o.NewSignedInUser(t)
				first, second, flow := o.Obtain(t, visitor, o.App), o.Consent(t, visitor), fixture.NewCodeFlow(o.App)
				code, stolen := flow.Code(t, visitor.Open(t, flow.Path())),
					harness.Request{Path: flow.Path()}.With("Cookie", visitor.Cookies())
				end(t, scene{user, visitor, first.IDToken})
				o.WantEnded(t, o.App, first)
				o.WantEnded(t, o.Guest, second)
				expect.InvalidGrant(t, o.Do(t, flow.Redeem(code)))
				expect.Mentions(t, o.Do(t, stolen).Header.Get("Location"), "/login?")
			})
		}
	})
}

func TestLogoutRequests(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	const goodbye = "https://app.test/goodbye"
	polite := o.Site.CreateClient(t, "polite", fixture.CodeFlags+"--trusted --post-logout-redirect-uri "+goodbye)
	user, visitor := o.NewSignedInUser(t)
	tokens := o.Obtain(t, visitor, polite)

	t.Run("a hint that is not ours stops the redirect", func(t *testing.T) {
		path := logoutPath("id_token_hint", "forged", "client_id", polite.ID, "post_logout_redirect_uri", goodbye)
		o.NewVisitor(t).Open(t, path).WantPage(t, "/oauth2/logout")
	})
	t.Run("the user is asked unless the hint is from this sign-in", func(t *testing.T) {
		for _, hint := range []string{
			"", "a.b.c", tokens.IDToken[:len(tokens.IDToken)-8] + "AAAAAAAA", tokens.AccessToken,
			o.Grant(t, o.App.Password(o.Admin.Account, "scope", "openid")).IDToken,
			o.Grant(t, o.App.Password(user.Account, "scope", "openid")).IDToken,
			o.Obtain(t, o.SignedInVisitor(t, user.Account), o.App).IDToken,
		} {
			expect.Equal(t, "form", visitor.Open(t, logoutPath("id_token_hint", hint)).Form(t).Path, "/logout")
			expect.Equal(t, "signed in", o.SignedIn(t, visitor), true)
		}
	})

	t.Run("only a registered URI is returned to", func(t *testing.T) {
		for _, uri := range []string{fixture.AppCallback, goodbye + "?x=1", "https://other.test"} {
			expect.ErrorPage(t, visitor.Open(t,
				logoutPath("id_token_hint", tokens.IDToken, "post_logout_redirect_uri", uri)), http.StatusBadRequest,
				"not registered")
		}
		expect.ErrorPage(t, visitor.Open(t, logoutPath("id_token_hint", tokens.IDToken, "client_id", o.App.ID)),
			http.StatusBadRequest, "another client")
		o.NewVisitor(t).Open(t, logoutPath("post_logout_redirect_uri", goodbye)).WantPage(t, "/oauth2/logout")
		expect.Equal(t, "signed in", o.SignedIn(t, visitor), true)
	})

	t.Run("an app may revoke its tokens first, and other browsers stay", func(t *testing.T) {
		other := o.SignedInVisitor(t, user.Account)
		kept := o.Obtain(t, other, o.App)
		o.Do(t, polite.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
		visitor.Open(t, logoutPath("id_token_hint", tokens.IDToken, "post_logout_redirect_uri", goodbye)).
			WantAway(t, goodbye)
		expect.Equal(t, "signed in", []bool{o.SignedIn(t, visitor), o.SignedIn(t, other)}, []bool{false, true})
		o.Userinfo(t, kept.AccessToken).Want(t, http.StatusOK)
	})
}
