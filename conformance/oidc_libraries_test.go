package conformance_test

import (
	"errors"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestGoOIDCSignsInRefreshesAndLogsOut(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	user, visitor, ctx := o.NewPerson(t), o.NewVisitor(t), oidc.ClientContext(t.Context(), o.HTTP)
	provider, err := oidc.NewProvider(ctx, o.Issuer)
	must.Succeed(t, err)
	config := oauth2.Config{
		ClientID: o.guest.ID, ClientSecret: o.guest.Secret, Endpoint: provider.Endpoint(), RedirectURL: appCallback, Scopes: []string{oidc.ScopeOpenID, "email"},
	}
	verify := func(token *oauth2.Token) (string, *oidc.IDToken) {
		text, _ := token.Extra("id_token").(string)
		id, err := provider.Verifier(&oidc.Config{ClientID: o.guest.ID}).Verify(ctx, text)
		must.Succeed(t, err)
		must.Succeed(t, id.VerifyAccessToken(token.AccessToken))
		equal(t, "sub", id.Subject, user.ID())
		return text, id
	}

	verifier := oauth2.GenerateVerifier()
	answer := visitor.Open(t, config.AuthCodeURL("state", oidc.Nonce("nonce"), oauth2.S256ChallengeOption(verifier))).
		SignIn(t, user.Account).Submit(t, "decision", "allow").WantAway(t, appCallback)
	token, err := config.Exchange(ctx, answer.Get("code"), oauth2.VerifierOption(verifier))
	must.Succeed(t, err)
	_, id := verify(token)
	equal(t, "nonce", id.Nonce, "nonce")

	token.Expiry = time.Now().Add(-time.Minute) // makes the library refresh
	token, err = config.TokenSource(ctx, token).Token()
	must.Succeed(t, err)
	hint, _ := verify(token)
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(token))
	must.Succeed(t, err)
	equal(t, "email", info.Email, user.Email)

	var endpoints struct {
		Logout string `json:"end_session_endpoint"`
	}
	must.Succeed(t, provider.Claims(&endpoints))
	visitor.Open(t, endpoints.Logout+"?"+harness.Form("id_token_hint", hint, "post_logout_redirect_uri", appCallback).Encode()).WantAway(t, appCallback)
	token.Expiry = time.Now().Add(-time.Minute)
	_, err = config.TokenSource(ctx, token).Token()
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != "invalid_grant" {
		t.Errorf("a refresh after the logout gave %v, want invalid_grant", err)
	}
}

func TestOpenIDClientSignsInRefreshesAndLogsOut(t *testing.T) {
	node, o := harness.NeedNode(t, "openid-client"), newOpenID(t, harness.SQLite(t))
	key := keyedClient(t, o.site, "keyed", codeFlags)
	o.site.CreateClient(t, "public", "--public "+codeFlags)
	user := o.NewPerson(t)

	type outcome struct{ Subject, Refreshed, Email, AfterLogout string }
	var outcomes map[string]outcome
	node.Run(t, "openid-client.js", object{
		"issuer": o.Issuer, "callback": appCallback, "secret": o.guest.Secret, "key": key, "email": user.Email, "password": user.Password,
	}, &outcomes)
	want := outcome{user.ID(), user.ID(), user.Email, "invalid_grant"}
	equal(t, "outcomes", outcomes, map[string]outcome{"secret": want, "public": want, "pushedWithKey": want, "device": want})
}
