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

// Test checks everything that can be checked without a user.
func (p *oauthConnector) Test(ctx context.Context, redirectURI, _ string) ([]Finding, ExternalUser) {
	var found findings
	ep, err := p.endpoints(ctx)
	if (err != nil || ep.keys != nil) && !found.add(Issuer, err, "discovery is at %s", p.baseURL()) {
		return found, ExternalUser{}
	}
	if ep.keys != nil {
		keys, err := ep.keys.Keys(ctx)
		if err != nil {
			err = requestFault(Keys, err)
		} else if len(keys) == 0 {
			err = errors.New("the provider publishes no signing key")
		}
		found.add(Keys, err, "signing keys: %d", len(keys))
	} else {
		found.add(Userinfo, p.testUserinfo(ctx, ep), "%s asks for a token", ep.UserinfoURL)
	}
	if p.Type == TypeMicrosoft && len(p.Tenants) == 0 {
		found.add(Secret, nil, "not checked: Microsoft judges a secret only within a --tenant")
	} else {
		found.add(Secret, p.testSecret(ctx, ep, redirectURI), "the provider does not refuse the client id and secret")
	}
	return found, ExternalUser{}
}

func (p *oauthConnector) testUserinfo(ctx context.Context, ep *endpoints) error {
	_, _, err := fetch.Get(ctx, p.client, ep.UserinfoURL, "")
	status, responded := errors.AsType[fetch.StatusError](err)
	if err == nil || responded && status >= http.StatusBadRequest && status <= http.StatusForbidden {
		return nil
	}
	return requestFault(Userinfo, err)
}

// testSecret redeems a code that was never issued. A provider that accepts the client's secret rejects only the code.
func (p *oauthConnector) testSecret(ctx context.Context, ep *endpoints, redirectURI string) (err error) {
	if p.Type != TypeMicrosoft {
		request := Request{RedirectURI: redirectURI, Verifier: oauth2.GenerateVerifier()}
		_, err = p.exchange(ctx, ep, request, rand.Text())
	} else { // Microsoft checks the code before the secret, so use the client credentials grant.
		_, err = p.token(ctx, ep, "", func(ctx context.Context, _ *oauth2.Config) (*oauth2.Token, error) {
			return (&clientcredentials.Config{
				ClientID: p.ClientID, ClientSecret: p.ClientSecret, AuthStyle: oauth2.AuthStyleInParams,
				TokenURL: p.baseURL() + "/" + p.Tenants[0] + "/oauth2/v2.0/token",
				Scopes:   []string{p.ClientID + "/.default"},
			}).Token(ctx)
		})
	}
	if errors.Is(err, ErrRejected) {
		return nil
	}
	return err
}
