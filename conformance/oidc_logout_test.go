package conformance_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func logoutPath(pairs ...string) string { return "/oauth2/logout?" + harness.Form(pairs...).Encode() }

func TestEndOfASignIn(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newOpenID(t, site)
		type scene struct {
			user    harness.Person
			visitor *harness.Visitor
			hint    string
		}
		for name, end := range map[string]func(*testing.T, scene){
			"logout by GET": func(t *testing.T, s scene) {
				path := logoutPath("id_token_hint", s.hint, "post_logout_redirect_uri", appCallback, "state", "a b")
				equal(t, "query", s.visitor.Open(t, path).WantAway(t, appCallback), harness.Form("state", "a b"))
			},
			"logout by POST": func(t *testing.T, s scene) {
				s.visitor.Send(t, harness.Request{Path: "/oauth2/logout", Form: harness.Form("id_token_hint", s.hint)}).WantPage(t, "/oauth2/logout")
			},
			"a confirmed logout": func(t *testing.T, s scene) {
				s.visitor.Open(t, logoutPath("client_id", o.app.ID, "post_logout_redirect_uri", appCallback)).Submit(t).WantAway(t, appCallback)
			},
			"someone else's sign-in": func(t *testing.T, s scene) { s.visitor.Open(t, "/login").SignIn(t, o.admin.Account) },
			"the session list": func(t *testing.T, s scene) {
				sessions := harness.Printed[[]operatorSession](t, site.Run(t, "user", "sessions", "--json", s.user.Email))
				id := sessions[slices.IndexFunc(sessions, func(s operatorSession) bool { return s.ClientID == "latchkey-browser" })].ID
				mentions(t, string(s.user.Must(t, "GET /api/auth/sessions", nil).Body), id)
				s.user.Must(t, "DELETE /api/auth/sessions/"+id, nil)
			},
			"a change of password": func(t *testing.T, s scene) {
				s.user.Must(t, "PUT /api/auth/password", object{"current_password": s.user.Password, "new_password": harness.StrongAccount().Password})
			},
			"a reset":         func(t *testing.T, s scene) { o.resetPassword(t, s.user.Account) },
			"a second factor": func(t *testing.T, s scene) { s.user.Enroll(t) },
			"disabling": func(t *testing.T, s scene) {
				site.Run(t, "user", "disable", s.user.Email)
				site.Run(t, "user", "enable", s.user.Email)
			},
		} {
			t.Run(name, func(t *testing.T) {
				user, visitor := o.arrive(t)
				first, second, flow := o.obtain(t, visitor, o.app), o.consent(t, visitor), newCodeFlow(o.app)
				code, stolen := flow.code(t, visitor.Open(t, flow.path())), harness.Request{Path: flow.path()}.With("Cookie", visitor.Cookies())
				end(t, scene{user, visitor, first.IDToken})
				o.wantEnded(t, o.app, first)
				o.wantEnded(t, o.guest, second)
				invalidGrant(t, o.Do(t, flow.redeem(code)))
				mentions(t, o.Do(t, stolen).Header.Get("Location"), "/login?")
			})
		}
	})
}

// resetPassword goes through the pages, and returns the account as it then is.
func (o openID) resetPassword(t *testing.T, account harness.Account) harness.Account {
	t.Helper()
	account.Password = harness.StrongAccount().Password
	visitor := o.NewVisitor(t)
	visitor.Open(t, "/forgot-password").Submit(t, "email", account.Email).WantPage(t, "/forgot-password")
	link := o.site.Inbox().Await(t, account.Email, "reset", 1).Link(t)
	visitor.Open(t, link.String()).Submit(t, "password", account.Password).WantPage(t, "/reset-password")
	return account
}

func TestLogoutRequests(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	const goodbye = "https://app.test/goodbye"
	polite := o.site.CreateClient(t, "polite", codeFlags+"--trusted --post-logout-redirect-uri "+goodbye)
	user, visitor := o.arrive(t)
	tokens := o.obtain(t, visitor, polite)

	t.Run("a hint that is not ours stops the redirect", func(t *testing.T) {
		path := logoutPath("id_token_hint", "forged", "client_id", polite.ID, "post_logout_redirect_uri", goodbye)
		o.NewVisitor(t).Open(t, path).WantPage(t, "/oauth2/logout")
	})
	t.Run("the user is asked unless the hint is from this sign-in", func(t *testing.T) {
		for _, hint := range []string{
			"", "a.b.c", tokens.IDToken[:len(tokens.IDToken)-8] + "AAAAAAAA", tokens.AccessToken,
			o.Grant(t, o.app.Password(o.admin.Account, "scope", "openid")).IDToken,
			o.Grant(t, o.app.Password(user.Account, "scope", "openid")).IDToken,
			o.obtain(t, o.SignedInVisitor(t, user.Account), o.app).IDToken,
		} {
			equal(t, "form", visitor.Open(t, logoutPath("id_token_hint", hint)).Form(t).Path, "/logout")
			equal(t, "signed in", o.signedIn(t, visitor), true)
		}
	})

	t.Run("only a registered URI is returned to", func(t *testing.T) {
		for _, uri := range []string{appCallback, goodbye + "?x=1", "https://other.test"} {
			wantErrorPage(t, visitor.Open(t, logoutPath("id_token_hint", tokens.IDToken, "post_logout_redirect_uri", uri)), http.StatusBadRequest, "not registered")
		}
		wantErrorPage(t, visitor.Open(t, logoutPath("id_token_hint", tokens.IDToken, "client_id", o.app.ID)), http.StatusBadRequest, "another client")
		o.NewVisitor(t).Open(t, logoutPath("post_logout_redirect_uri", goodbye)).WantPage(t, "/oauth2/logout")
		equal(t, "signed in", o.signedIn(t, visitor), true)
	})

	t.Run("an app may revoke its tokens first, and other browsers stay", func(t *testing.T) {
		other := o.SignedInVisitor(t, user.Account)
		kept := o.obtain(t, other, o.app)
		o.Do(t, polite.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
		visitor.Open(t, logoutPath("id_token_hint", tokens.IDToken, "post_logout_redirect_uri", goodbye)).WantAway(t, goodbye)
		equal(t, "signed in", []bool{o.signedIn(t, visitor), o.signedIn(t, other)}, []bool{false, true})
		o.Userinfo(t, kept.AccessToken).Want(t, http.StatusOK)
	})
}
