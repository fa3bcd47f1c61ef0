package sessions_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// expireBrowserSession expires a browser session in the browser and in the database, and lets clean-up remove it.
func expireBrowserSession(t harness.T, o fixture.OpenID, visitor *harness.Visitor) {
	t.Helper()
	for _, pair := range strings.Split(visitor.Cookies(), "; ") {
		if name, cookie, _ := strings.Cut(pair, "="); strings.HasSuffix(name, "latchkey-session") {
			o.Site.SQL(t, "DELETE FROM sessions WHERE id = $1", harness.ParseJWT(t, cookie).SessionID)
			visitor.Forget(name)
		}
	}
}

func TestSignOutEndsAppSessionsThatOutlivedTheBrowserSession(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	for name, end := range map[string]func(*testing.T, harness.Person, *harness.Visitor){
		"after signing in again": func(t *testing.T, user harness.Person, visitor *harness.Visitor) {
			visitor.Open(t, "/login").SignIn(t, user.Account).Submit(t).WantPage(t, "/logout")
		},
		"without signing in again": func(t *testing.T, _ harness.Person, visitor *harness.Visitor) {
			question := visitor.Open(t, "/logout")
			expect.Mentions(t, question.Words(t), "still signed in")
			expect.Mentions(t, question.Submit(t).Words(t), "You are signed out")
		},
		"when someone else signs in": func(t *testing.T, _ harness.Person, visitor *harness.Visitor) {
			visitor.Open(t, "/login").SignIn(t, o.Admin.Account)
		},
	} {
		t.Run(name, func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			tokens := o.Obtain(t, visitor, o.App)
			expireBrowserSession(t, o, visitor)
			tokens = o.Grant(t, o.App.Refresh(tokens.RefreshToken))
			end(t, user, visitor)
			o.WantEnded(t, o.App, tokens)
		})
	}

	t.Run("by the hint of one that has revoked its tokens", func(t *testing.T) {
		user, visitor := o.NewSignedInUser(t)
		tokens := o.Obtain(t, visitor, o.App)
		expireBrowserSession(t, o, visitor)
		visitor.Open(t, "/login").SignIn(t, user.Account)
		later := o.Consent(t, visitor)
		o.Do(t, o.App.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
		o.NewVisitor(t).Open(t, logoutPath("id_token_hint", tokens.IDToken))
		o.WantEnded(t, o.Guest, later)
	})

	t.Run("also those of a sign-in from schema 5", func(t *testing.T) {
		user, visitor := o.NewSignedInUser(t)
		tokens := o.Obtain(t, visitor, o.App)
		visitor.Forget("latchkey-browser")
		o.Site.SQL(t, "UPDATE sessions SET browser_id = ''")
		o.Site.SQL(t, "DELETE FROM known_browsers")
		visitor.Open(t, "/")
		expireBrowserSession(t, o, visitor)
		visitor.Open(t, "/login").SignIn(t, user.Account).Submit(t).WantPage(t, "/logout")
		o.WantEnded(t, o.App, tokens)
	})

	t.Run("and those of two tabs that signed in at once", func(t *testing.T) {
		user, visitor := o.NewPerson(t), o.NewVisitor(t)
		login := visitor.Open(t, "/login")
		tab := visitor.Clone(t)
		tab.Open(t, "/login").SignIn(t, user.Account)
		tokens := o.Obtain(t, tab, o.App)
		login.SignIn(t, user.Account).Submit(t).WantPage(t, "/logout")
		o.WantEnded(t, o.App, tokens)
	})
}

func TestLogoutWithAHintButNoCookie(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	for _, revoked := range []bool{false, true} {
		user, visitor := o.NewSignedInUser(t)
		other := o.SignedInVisitor(t, user.Account)
		tokens, sibling := o.Obtain(t, visitor, o.App), o.Consent(t, visitor)
		if revoked {
			o.Do(t, o.App.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
		}
		expect.Mentions(t, o.NewVisitor(t).Open(t, logoutPath("id_token_hint", tokens.IDToken)).Words(t),
			"You are signed out")
		expect.Equal(t, "signed in", []bool{o.SignedIn(t, visitor), o.SignedIn(t, other)}, []bool{false, true})
		o.WantEnded(t, o.Guest, sibling)

		// Reusing the hint does not end the next browser session, and the page does not claim that it did.
		visitor.Open(t, "/login").SignIn(t, user.Account)
		expect.Omits(t, o.NewVisitor(t).Open(t, logoutPath("id_token_hint", tokens.IDToken)).Words(t), "signed out")
		expect.Equal(t, "signed in", o.SignedIn(t, visitor), true)
	}
}

// retireKeys rotates the keys, and waits until the retired RS256 key has been removed.
func retireKeys(t harness.T, o fixture.OpenID) {
	t.Helper()
	o.Site.SQL(t, "UPDATE keys SET ready_at = 1 WHERE state = 'pending'")
	o.Site.Run(t, "keys", "rotate")
	o.Site.SQL(
		t, "UPDATE keys SET retired_at = retired_at - 1000 * token_life_ms - 3600000000 WHERE state = 'retired' AND "+
			"algorithm = 'RS256'")
	harness.Eventually(t, "the retired key is removed", func() bool {
		return len(o.Site.SQL(t, "SELECT 1 FROM keys WHERE state = 'retired' AND algorithm = 'RS256'")) == 0
	})
}

func TestIDTokenHintWorksAfterItsKeyIsRemoved(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		_, visitor := o.NewSignedInUser(t)
		_, late := o.NewSignedInUser(t)
		hint, lateHint := o.Obtain(t, visitor, o.App).IDToken, o.Obtain(t, late, o.App).IDToken
		retireKeys(t, o)
		harness.Eventually(t, "the key is not published", func() bool {
			return !slices.Contains(fixture.PublishedKeyIDs(t, o.Server), fixture.SignerOf(t, hint))
		})
		o.Obtain(t, visitor, o.App, "id_token_hint", hint, "prompt", "none")
		visitor.Open(t, logoutPath("id_token_hint", hint, "post_logout_redirect_uri", fixture.AppCallback)).
			WantAway(t, fixture.AppCallback)
		expect.Equal(t, "signed in", o.SignedIn(t, visitor), false)

		site.Run(t, "keys", "revoke", fixture.SignerOf(t, hint))
		expect.Equal(t, "form", late.Open(t, logoutPath("id_token_hint", lateHint)).Form(t).Path, "/logout")
	})
}
