package oauth_test

import (
	"errors"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestGoOIDCSignsInRefreshesAndLogsOut(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	o.Guest = o.Site.CreateClient(t, "web", "--type web --redirect-uri "+fixture.AppCallback)
	user, visitor, ctx := o.NewPerson(t), o.NewVisitor(t), oidc.ClientContext(t.Context(), o.HTTP)
	provider, err := oidc.NewProvider(ctx, o.Issuer)
	must.Succeed(t, err)
	config := oauth2.Config{
		ClientID: o.Guest.ID, ClientSecret: o.Guest.Secret, Endpoint: provider.Endpoint(),
		RedirectURL: fixture.AppCallback, Scopes: []string{oidc.ScopeOpenID, "email"},
	}
	verify := func(token *oauth2.Token) (string, *oidc.IDToken) {
		text, _ := token.Extra("id_token").(string)
		id, err := provider.Verifier(&oidc.Config{ClientID: o.Guest.ID}).Verify(ctx, text)
		must.Succeed(t, err)
		must.Succeed(t, id.VerifyAccessToken(token.AccessToken))
		expect.Equal(t, "sub", id.Subject, user.ID())
		return text, id
	}

	verifier := oauth2.GenerateVerifier()
	response := visitor.Open(t, config.AuthCodeURL("state", oidc.Nonce("nonce"), oauth2.S256ChallengeOption(verifier))).
		SignIn(t, user.Account).Submit(t, "decision", "allow").WantAway(t, fixture.AppCallback)
	token, err := config.Exchange(ctx, response.Get("code"), oauth2.VerifierOption(verifier))
	must.Succeed(t, err)
	_, id := verify(token)
	expect.Equal(t, "nonce", id.Nonce, "nonce")

	token.Expiry = time.Now().Add(-time.Minute) // This makes the library refresh.
	token, err = config.TokenSource(ctx, token).Token()
	must.Succeed(t, err)
	hint, _ := verify(token)
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(token))
	must.Succeed(t, err)
	expect.Equal(t, "email", info.Email, user.Email)

	var endpoints struct {
		Logout string `json:"end_session_endpoint"`
	}
	must.Succeed(t, provider.Claims(&endpoints))
	visitor.Open(t, endpoints.Logout+"?"+harness.Form("id_token_hint", hint, "post_logout_redirect_uri",
		fixture.AppCallback).Encode()).WantAway(t, fixture.AppCallback)
	token.Expiry = time.Now().Add(-time.Minute)
	_, err = config.TokenSource(ctx, token).Token()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != "invalid_grant" {
		t.Errorf("a refresh after the logout gave %v, want invalid_grant", err)
	}
}

func TestOpenIDClientSignsInRefreshesAndLogsOut(t *testing.T) {
	node, o := harness.NeedNode(t, "openid-client"), fixture.NewOpenID(t, harness.SQLite(t))
	const callback = " --redirect-uri " + fixture.AppCallback + " "
	web, key := o.Site.CreateClient(t, "web", "--type web"+callback),
		createPrivateKeyJWTClient(t, o.Site, "keyed", "--type web"+callback)
	o.Site.CreateClient(t, "public", "--type spa"+callback)
	o.Site.CreateClient(t, "tool", "--type cli")
	user := o.NewPerson(t)

	type outcome struct{ Subject, Refreshed, Email, AfterLogout string }
	var outcomes map[string]outcome
	node.Run(t, "openid-client.js", object{
		"issuer": o.Issuer, "callback": fixture.AppCallback, "secret": web.Secret, "key": key, "email": user.Email,
		"password": user.Password,
	}, &outcomes)
	want := outcome{user.ID(), user.ID(), user.Email, "invalid_grant"}
	expect.Equal(t, "outcomes", outcomes, map[string]outcome{
		"secret": want, "public": want, "pushedWithKey": want, "device": want,
	})
}
