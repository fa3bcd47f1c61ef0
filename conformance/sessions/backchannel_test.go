package sessions_test

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestBackchannelLogout(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		var mu sync.Mutex
		var paths, received []string
		receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			mu.Lock()
			defer mu.Unlock()
			paths, received = append(paths, r.Method+" "+r.URL.Path), append(received, r.PostFormValue("logout_token"))
			switch len(received) {
			case 1:
				w.WriteHeader(http.StatusServiceUnavailable)
			case 2:
				http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
			}
		}))
		t.Cleanup(receiver.Close)
		// This client gets no refresh token, like most sites that only sign users in.
		wiki := site.CreateClient(t, "wiki",
			"--trusted --grant authorization_code --scope openid,email --redirect-uri "+fixture.AppCallback+
				" --backchannel-logout-uri "+receiver.URL+"/logout")
		o := fixture.NewOpenID(t, site)
		user, visitor := o.NewSignedInUser(t)
		tokens := o.Obtain(t, visitor, wiki, "nonce", "once")
		sid := harness.ParseJWT(t, tokens.IDToken).SessionID
		o.Obtain(t, visitor, wiki, "scope", "email") // Without the openid scope, no logout token is sent.
		expect.Equal(t, "refresh token", tokens.RefreshToken, "")

		// The app's own session outlasts the access token. Latchkey must keep its session too, to send a logout token
		// later.
		sessions := harness.Printed[[]operatorSession](t, site.Run(t, "user", "sessions", "--json", user.Email))
		if left := time.Until(sessions[slices.IndexFunc(sessions,
			func(s operatorSession) bool { return s.ID == sid })].ExpiresAt); left < time.Hour {
			t.Errorf("the session is forgotten in %v", left)
		}

		visitor.Open(t, "/logout").Submit(t).WantPage(t, "/logout")
		site.AwaitEmptyQueue(t)
		mu.Lock()
		defer mu.Unlock()
		expect.Equal(t, "tries", paths, slices.Repeat([]string{"POST /logout"}, 3))
		ctx := oidc.ClientContext(t.Context(), o.HTTP)
		verifier := oidc.NewVerifier(o.Issuer, oidc.NewRemoteKeySet(ctx, o.URL+"/.well-known/jwks.json"),
			&oidc.Config{ClientID: wiki.ID})
		for _, text := range received {
			_, err := verifier.Verify(ctx, text)
			must.Succeed(t, err)
			token := harness.ParseJWT(t, text)
			expect.Equal(t, "token", []string{token.Header.Type, token.Subject, token.SessionID},
				[]string{"logout+jwt", user.ID(), sid})
			expect.SameSet(t, "members", expect.Members(t, token.Payload), "iss", "sub", "aud", "iat", "exp", "jti",
				"sid", "events")
			expect.Mentions(t, string(token.Payload),
				`"events":{"http://schemas.openid.net/event/backchannel-logout":{}}`)
		}
	})
}

func TestBackchannelLogoutIsSentUnlessTheClientEndedTheSession(t *testing.T) {
	site, received := harness.SQLite(t), make(chan string, 16)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		received <- r.PostFormValue("logout_token")
	}))
	t.Cleanup(receiver.Close)
	wiki := site.CreateClient(t, "wiki", fixture.CodeFlags+"--trusted --backchannel-logout-uri "+receiver.URL)
	o := fixture.NewOpenID(t, site)

	var want, got []string
	for _, end := range []func(harness.Person, harness.Request){
		func(user harness.Person, _ harness.Request) { user.Must(t, "DELETE /api/auth/consents/wiki", nil) },
		func(user harness.Person, _ harness.Request) { o.ResetPassword(t, user.Account) },
		func(user harness.Person, _ harness.Request) { site.Run(t, "user", "disable", user.Email) },
		func(user harness.Person, _ harness.Request) { site.Run(t, "user", "delete", user.Email) },
		func(_ harness.Person, redeem harness.Request) { expect.InvalidGrant(t, o.Do(t, redeem)) },
	} {
		user, visitor := o.NewSignedInUser(t)
		o.Do(t, wiki.Revoke(o.Obtain(t, visitor, wiki).RefreshToken)).Want(t, http.StatusOK)
		flow := fixture.NewCodeFlow(wiki)
		redeem := flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path())))
		want = append(want, harness.ParseJWT(t, o.Grant(t, redeem).IDToken).SessionID)
		end(user, redeem)
	}
	site.AwaitEmptyQueue(t)
	for len(received) > 0 {
		got = append(got, harness.ParseJWT(t, <-received).SessionID)
	}
	expect.SameSet(t, "sessions announced", got, want...)
}
