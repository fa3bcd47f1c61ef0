package connector

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/latchkey/latchkey/internal/platform/fetch"
)

// Test checks all that can be checked without a user.
func (p *Provider) Test(ctx context.Context, redirectURI, _ string) ([]Finding, Person) {
	var found findings
	at, err := p.endpoints(ctx)
	if (err != nil || at.keys != nil) && !found.add(Issuer, err, "discovery is at %s", p.address()) {
		return found, Person{}
	}
	if at.keys != nil {
		keys, err := at.keys.Keys(ctx)
		if err != nil {
			err = faultOf(Keys, err)
		} else if len(keys) == 0 {
			err = errors.New("the provider publishes no signing key")
		}
		found.add(Keys, err, "signing keys: %d", len(keys))
	} else {
		found.add(Userinfo, p.testUserinfo(ctx, at), "%s asks for a token", at.UserinfoURL)
	}
	if p.Type == TypeMicrosoft && len(p.Tenants) == 0 {
		found.add(Secret, nil, "not checked: Microsoft judges a secret only within a --tenant")
	} else {
		found.add(Secret, p.testSecret(ctx, at, redirectURI), "the provider does not refuse the client id and secret")
	}
	return found, Person{}
}

func (p *Provider) testUserinfo(ctx context.Context, at *endpoints) error {
	_, _, err := fetch.Get(ctx, p.client, at.UserinfoURL, "")
	status, answered := errors.AsType[fetch.StatusError](err)
	if err == nil || answered && status >= http.StatusBadRequest && status <= http.StatusForbidden {
		return nil
	}
	return faultOf(Userinfo, err)
}

// testSecret redeems a code that was never issued. A provider that knows the client then refuses only the code.
func (p *Provider) testSecret(ctx context.Context, at *endpoints, redirectURI string) (err error) {
	if p.Type != TypeMicrosoft {
		_, err = p.exchange(ctx, at, Request{RedirectURI: redirectURI, Verifier: oauth2.GenerateVerifier()},
			rand.Text())
	} else { // which looks at the code first
		_, err = p.token(ctx, at, "", func(ctx context.Context, _ *oauth2.Config) (*oauth2.Token, error) {
			return (&clientcredentials.Config{
				ClientID: p.ClientID, ClientSecret: p.ClientSecret, AuthStyle: oauth2.AuthStyleInParams,
				TokenURL: p.address() + "/" + p.Tenants[0] + "/oauth2/v2.0/token",
				Scopes:   []string{p.ClientID + "/.default"},
			}).Token(ctx)
		})
	}
	if errors.Is(err, ErrRefused) {
		return nil
	}
	return err
}
