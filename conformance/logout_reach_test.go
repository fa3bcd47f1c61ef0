package conformance_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

// expireSignIn lets a browser's sign-in run out, in the browser and in the database, and clean-up remove it.
func (o openID) expireSignIn(t harness.T, visitor *harness.Visitor) {
	t.Helper()
	for _, pair := range strings.Split(visitor.Cookies(), "; ") {
		if name, cookie, _ := strings.Cut(pair, "="); strings.HasSuffix(name, "latchkey-session") {
			o.site.SQL(t, "DELETE FROM sessions WHERE id = $1", harness.ParseJWT(t, cookie).SessionID)
			visitor.Forget(name)
		}
	}
}

func TestSignOutReachesAppsThatOutlivedTheirSignIn(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	for name, end := range map[string]func(*testing.T, harness.Person, *harness.Visitor){
		"after signing in again": func(t *testing.T, user harness.Person, visitor *harness.Visitor) {
			visitor.Open(t, "/login").SignIn(t, user.Account).Submit(t).WantPage(t, "/logout")
		},
		"without signing in again": func(t *testing.T, _ harness.Person, visitor *harness.Visitor) {
			question := visitor.Open(t, "/logout")
			mentions(t, question.Words(t), "still signed in")
			mentions(t, question.Submit(t).Words(t), "You are signed out")
		},
		"when someone else signs in": func(t *testing.T, _ harness.Person, visitor *harness.Visitor) {
			visitor.Open(t, "/login").SignIn(t, o.admin.Account)
		},
	} {
		t.Run(name, func(t *testing.T) {
			user, visitor := o.arrive(t)
			tokens := o.obtain(t, visitor, o.app)
			o.expireSignIn(t, visitor)
			tokens = o.Grant(t, o.app.Refresh(tokens.RefreshToken))
			end(t, user, visitor)
			o.wantEnded(t, o.app, tokens)
		})
	}

	t.Run("by the hint of one that has revoked its tokens", func(t *testing.T) {
		user, visitor := o.arrive(t)
		tokens := o.obtain(t, visitor, o.app)
		o.expireSignIn(t, visitor)
		visitor.Open(t, "/login").SignIn(t, user.Account)
		later := o.consent(t, visitor)
		o.Do(t, o.app.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
		o.NewVisitor(t).Open(t, logoutPath("id_token_hint", tokens.IDToken))
		o.wantEnded(t, o.guest, later)
	})

	t.Run("also those of a sign-in from schema 5", func(t *testing.T) {
		user, visitor := o.arrive(t)
		tokens := o.obtain(t, visitor, o.app)
		visitor.Forget("latchkey-browser")
		o.site.SQL(t, "UPDATE sessions SET browser_id = ''")
		o.site.SQL(t, "DELETE FROM known_browsers")
		visitor.Open(t, "/")
		o.expireSignIn(t, visitor)
		visitor.Open(t, "/login").SignIn(t, user.Account).Submit(t).WantPage(t, "/logout")
		o.wantEnded(t, o.app, tokens)
	})

	t.Run("and those of two tabs that signed in at once", func(t *testing.T) {
		user, visitor := o.NewPerson(t), o.NewVisitor(t)
		login := visitor.Open(t, "/login")
		tab := visitor.Twin(t)
		tab.Open(t, "/login").SignIn(t, user.Account)
		tokens := o.obtain(t, tab, o.app)
		login.SignIn(t, user.Account).Submit(t).WantPage(t, "/logout")
		o.wantEnded(t, o.app, tokens)
	})
}

func TestLogoutWithAHintButNoCookie(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	for _, revoked := range []bool{false, true} {
		user, visitor := o.arrive(t)
		other := o.SignedInVisitor(t, user.Account)
		tokens, sibling := o.obtain(t, visitor, o.app), o.consent(t, visitor)
		if revoked {
			o.Do(t, o.app.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
		}
		mentions(t, o.NewVisitor(t).Open(t, logoutPath("id_token_hint", tokens.IDToken)).Words(t), "You are signed out")
		equal(t, "signed in", []bool{o.signedIn(t, visitor), o.signedIn(t, other)}, []bool{false, true})
		o.wantEnded(t, o.guest, sibling)

		// The same hint again does not reach the next sign-in, and does not say that it did.
		visitor.Open(t, "/login").SignIn(t, user.Account)
		omits(t, o.NewVisitor(t).Open(t, logoutPath("id_token_hint", tokens.IDToken)).Words(t), "signed out")
		equal(t, "signed in", o.signedIn(t, visitor), true)
	}
}

// retireKeys rotates the keys, and waits until the retired RS256 key has been removed.
func (o openID) retireKeys(t harness.T) {
	t.Helper()
	o.site.SQL(t, "UPDATE keys SET ready_at = 1 WHERE state = 'pending'")
	o.site.Run(t, "keys", "rotate")
	o.site.SQL(t, "UPDATE keys SET retired_at = retired_at - 1000 * token_life_ms - 3600000000 WHERE state = 'retired' AND algorithm = 'RS256'")
	harness.Eventually(t, "the retired key is removed", func() bool {
		return len(o.site.SQL(t, "SELECT 1 FROM keys WHERE state = 'retired' AND algorithm = 'RS256'")) == 0
	})
}

func TestAHintOutlivesItsKey(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newOpenID(t, site)
		_, visitor := o.arrive(t)
		_, late := o.arrive(t)
		hint, lateHint := o.obtain(t, visitor, o.app).IDToken, o.obtain(t, late, o.app).IDToken
		o.retireKeys(t)
		harness.Eventually(t, "the key is not published", func() bool { return !slices.Contains(publishedKeyIDs(t, o.Server), signerOf(t, hint)) })
		o.obtain(t, visitor, o.app, "id_token_hint", hint, "prompt", "none")
		visitor.Open(t, logoutPath("id_token_hint", hint, "post_logout_redirect_uri", appCallback)).WantAway(t, appCallback)
		equal(t, "signed in", o.signedIn(t, visitor), false)

		site.Run(t, "keys", "revoke", signerOf(t, hint))
		equal(t, "form", late.Open(t, logoutPath("id_token_hint", lateHint)).Form(t).Path, "/logout")
	})
}
