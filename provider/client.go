package provider

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// app is a stored client as fosite sees it.
type app struct {
	*storage.Client
	defaultAudience string
}

var (
	_ fosite.ClientWithSecretRotation = app{}
	_ fosite.ResponseModeClient       = app{}
)

func (a app) GetID() string                      { return a.ID }
func (a app) GetHashedSecret() []byte            { return a.SecretHash }
func (a app) GetRedirectURIs() []string          { return a.RedirectURIs }
func (a app) GetGrantTypes() fosite.Arguments    { return fosite.Arguments(a.Grants) }
func (a app) GetResponseTypes() fosite.Arguments { return fosite.Arguments{"code"} }
func (a app) GetScopes() fosite.Arguments        { return fosite.Arguments(a.Scopes) }
func (a app) IsPublic() bool                     { return a.Public }

func (app) GetResponseModes() []fosite.ResponseModeType {
	return []fosite.ResponseModeType{fosite.ResponseModeQuery, fosite.ResponseModeFormPost}
}

func (a app) GetAudience() fosite.Arguments {
	if len(a.Audiences) == 0 {
		return fosite.Arguments{a.defaultAudience}
	}
	return fosite.Arguments(a.Audiences)
}

func (a app) GetRotatedHashes() [][]byte {
	if a.OldSecretExpiresAt <= storage.Now() {
		return nil
	}
	return [][]byte{a.OldSecretHash}
}

func (p *Provider) appOf(c *storage.Client) app {
	if c.Registration != nil { // It never has the first-party audiences, even if an open API does.
		limited, issuer := *c, p.Tokens.Issuer
		limited.Audiences = append(slices.DeleteFunc(slices.Clone(c.Audiences), func(audience string) bool {
			return client.SharesAudience([]string{audience}, []string{p.Audience, issuer, issuer + "/compat"})
		}), p.ownAudience(c.ID))
		return app{Client: &limited, defaultAudience: p.ownAudience(c.ID)}
	}
	if client.InheritsAudience(c) {
		return app{Client: c, defaultAudience: p.Audience}
	}
	return app{Client: c, defaultAudience: p.ownAudience(c.ID)}
}

// toward returns a client as it is for a grant's audiences.
func (p *Provider) toward(c fosite.Client, audiences []string) app {
	return p.appOf(client.Toward(stored(c), audiences))
}

// ownAudience is that of a token for no API: the client itself.
func (p *Provider) ownAudience(clientID string) string {
	if clientID == p.Audience || client.IsSelfRegistered(clientID) { // or it could pass for an API's token
		return "client:" + clientID
	}
	return clientID
}

// APIs returns those of a client's audiences that are not the client itself.
func (p *Provider) APIs(clientID string, audiences []string) []string {
	return slices.DeleteFunc(slices.Clone(audiences), func(audience string) bool {
		return audience == p.ownAudience(clientID)
	})
}

// stored returns the row behind a client that came from clientStore.
func stored(c fosite.Client) *storage.Client {
	found, _ := c.(app)
	return found.Client
}

// clientStore is fosite's view of the registry.
type clientStore struct{ *Provider }

var _ fosite.Storage = clientStore{}

// pinnedClient is the context key of a client that has been looked up already.
type pinnedClient struct{}

func (s clientStore) GetClient(ctx context.Context, id string) (fosite.Client, error) {
	if pinned, ok := ctx.Value(pinnedClient{}).(app); ok && pinned.ID == id {
		return pinned, nil
	}
	found, err := s.Documents.Lenient(ctx, id)
	if refusal.Is(err, refusal.NotFound) {
		return nil, fosite.ErrNotFound
	}
	if err != nil {
		return nil, failure{err}
	}
	return s.appOf(found), nil
}

// Assertions never reach fosite; should one, it counts as spent.
func (clientStore) ClientAssertionJWTValid(context.Context, string) error { return fosite.ErrJTIKnown }

func (clientStore) SetClientAssertionJWT(context.Context, string, time.Time) error {
	return fosite.ErrJTIKnown
}

// authenticateClient adds the checks of RFC 6749 §2.3 that fosite leaves out.
func (p *Provider) authenticateClient(ctx context.Context, r *http.Request, form url.Values) (fosite.Client, error) {
	_, _, basic := r.BasicAuth()
	posted, asserted := form.Get("client_secret") != "",
		form.Get("client_assertion")+form.Get("client_assertion_type") != ""
	authenticate := p.engine.DefaultClientAuthenticationStrategy
	switch {
	case len(r.Header.Values("Authorization")) > 1, basic && posted, asserted && (basic || posted):
		return nil, fosite.ErrInvalidRequest.WithHint("Use only one way of authenticating the client.")
	case asserted:
		authenticate = p.authenticateAssertion
	case !basic && form.Get("client_id") == "":
		return nil, fosite.ErrInvalidClient.WithHint(
			"Send the client's credentials by HTTP Basic, or as client_id and client_secret.")
	}
	found, err := authenticate(ctx, r, form)
	if id, secret, _ := r.BasicAuth(); err != nil && strings.ContainsAny(id+secret, "+%") {
		// Many clients skip the form-encoding of RFC 6749 §2.3.1, which a secret in base64 needs.
		encoded := &http.Request{Header: http.Header{}}
		encoded.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret))
		found, err = authenticate(ctx, encoded, form)
	}
	if err != nil {
		return nil, explainCredentials(r, form, err)
	}
	if named := form.Get("client_id"); named != "" && named != found.GetID() {
		return nil, fosite.ErrInvalidRequest.WithHint("The client_id is not that of the authenticated client.")
	}
	if !found.IsPublic() {
		caller.Identify(ctx, actor.Client(found.GetID()), "")
	}
	return found, nil
}

// explainCredentials says how a client tried to authenticate, and never with what.
func explainCredentials(r *http.Request, form url.Values, err error) error {
	_, secret, _ := r.BasicAuth()
	switch {
	case form.Get("client_assertion") != "":
		return broke(diagnosis.Credentials, "a client assertion", err)
	case secret != "":
		return broke(diagnosis.Credentials, "a wrong secret, by HTTP Basic", err)
	case form.Get("client_secret") != "":
		return broke(diagnosis.Credentials, "a wrong secret, in the form", err)
	}
	return broke(diagnosis.NoCredentials, "no secret", err)
}

// authenticateNew is for a request that starts an authorization, before which a client's document must be current.
func (p *Provider) authenticateNew(ctx context.Context, r *http.Request) (fosite.Client, error) {
	if id := namedClient(r); client.DocumentHost(id) != "" {
		if _, err := p.Documents.Current(ctx, id); err != nil && !refusal.Is(err, refusal.NotFound) {
			return nil, err
		}
	}
	return p.engine.AuthenticateClient(ctx, r, r.PostForm)
}

// Confidential authenticates a client that has credentials from an operator.
func (p *Provider) Confidential(ctx context.Context, r *http.Request) (*storage.Client, error) {
	found, err := p.engine.AuthenticateClient(ctx, r, r.PostForm)
	if err != nil {
		return nil, err
	}
	if found.IsPublic() || stored(found).Registration != nil {
		return nil, fosite.ErrInvalidClient.WithHint(
			"This endpoint is for confidential clients that an operator created.")
	}
	return stored(found), nil
}

// secretHasher replaces fosite's bcrypt, which generated secrets do not need.
type secretHasher struct{}

var errWrongSecret = errors.New("wrong client secret")

func (secretHasher) Hash(_ context.Context, secret []byte) ([]byte, error) {
	return client.HashSecret(secret), nil
}

func (secretHasher) Compare(_ context.Context, hash, secret []byte) error {
	if !client.SecretMatches(hash, secret) {
		return errWrongSecret
	}
	return nil
}
