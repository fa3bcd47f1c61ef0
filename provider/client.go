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

// fositeClient adapts a stored client to fosite's interfaces.
type fositeClient struct {
	*storage.Client
	defaultAudience string
	// adminAudience is set for a client with admin permissions and other audiences. The client must ask for it.
	adminAudience string
}

var (
	_ fosite.ClientWithSecretRotation = fositeClient{}
	_ fosite.ResponseModeClient       = fositeClient{}
)

func (c fositeClient) GetID() string                      { return c.ID }
func (c fositeClient) GetHashedSecret() []byte            { return c.SecretHash }
func (c fositeClient) GetRedirectURIs() []string          { return c.RedirectURIs }
func (c fositeClient) GetGrantTypes() fosite.Arguments    { return fosite.Arguments(c.Grants) }
func (c fositeClient) GetResponseTypes() fosite.Arguments { return fosite.Arguments{"code"} }
func (c fositeClient) GetScopes() fosite.Arguments        { return fosite.Arguments(c.Scopes) }
func (c fositeClient) IsPublic() bool                     { return c.Public }

func (fositeClient) GetResponseModes() []fosite.ResponseModeType {
	return []fosite.ResponseModeType{fosite.ResponseModeQuery, fosite.ResponseModeFormPost}
}

func (c fositeClient) GetAudience() fosite.Arguments {
	if c.adminAudience != "" {
		return append(slices.Clone(c.defaultAudiences()), c.adminAudience)
	}
	return c.defaultAudiences()
}

// defaultAudiences are those of a token whose request names none.
func (c fositeClient) defaultAudiences() fosite.Arguments {
	if len(c.Audiences) == 0 {
		return fosite.Arguments{c.defaultAudience}
	}
	return fosite.Arguments(c.Audiences)
}

func (c fositeClient) GetRotatedHashes() [][]byte {
	if c.OldSecretExpiresAt <= storage.Now() {
		return nil
	}
	return [][]byte{c.OldSecretHash}
}

func (p *Provider) wrapClient(c *storage.Client) fositeClient {
	if c.Registration != nil { // A self-registered client never gets a first-party audience, even from an open API.
		limited, issuer := *c, p.Tokens.Issuer
		limited.Audiences = append(slices.DeleteFunc(slices.Clone(c.Audiences), func(audience string) bool {
			return client.SharesAudience([]string{audience}, []string{p.Audience, issuer, issuer + "/compat"})
		}), p.ownAudience(c.ID))
		return fositeClient{Client: &limited, defaultAudience: p.ownAudience(c.ID)}
	}
	if len(c.AdminPermissions) > 0 && len(c.Audiences) == 0 {
		return fositeClient{Client: c, defaultAudience: client.AdminAudience(p.Tokens.Issuer)}
	} else if len(c.AdminPermissions) > 0 {
		return fositeClient{Client: c, adminAudience: client.AdminAudience(p.Tokens.Issuer)}
	}
	return fositeClient{Client: c, defaultAudience: client.DefaultAudience(c, p.Audience)}
}

// clientForResource returns the client with the scopes and audiences that it has for the given audiences.
func (p *Provider) clientForResource(c fosite.Client, audiences []string) fositeClient {
	return p.wrapClient(client.ForResource(storedClient(c), audiences))
}

func (p *Provider) ownAudience(clientID string) string {
	return client.OwnAudience(clientID, p.Audience)
}

// APIs returns the audiences without the client's own audience.
func (p *Provider) APIs(clientID string, audiences []string) []string {
	return slices.DeleteFunc(slices.Clone(audiences), func(audience string) bool {
		return audience == p.ownAudience(clientID)
	})
}

// storedClient unwraps a client that clientStore returned.
func storedClient(c fosite.Client) *storage.Client {
	found, _ := c.(fositeClient)
	return found.Client
}

// clientStore adapts the client registry to fosite.
type clientStore struct{ *Provider }

var _ fosite.Storage = clientStore{}

// pinnedClientKey is the context key for a client that GetClient returns without a lookup.
type pinnedClientKey struct{}

func (s clientStore) GetClient(ctx context.Context, id string) (fosite.Client, error) {
	if pinned, ok := ctx.Value(pinnedClientKey{}).(fositeClient); ok && pinned.ID == id {
		return pinned, nil
	}
	found, err := s.Documents.Lenient(ctx, id)
	if refusal.Is(err, refusal.NotFound) {
		return nil, fosite.ErrNotFound
	}
	if err != nil {
		return nil, passthroughError{err}
	}
	return s.wrapClient(found), nil
}

// fosite never handles client assertions. If one did reach fosite, these two methods would reject it as used.
func (clientStore) ClientAssertionJWTValid(context.Context, string) error { return fosite.ErrJTIKnown }

func (clientStore) SetClientAssertionJWT(context.Context, string, time.Time) error {
	return fosite.ErrJTIKnown
}

// authenticateClient adds the checks of RFC 6749 §2.3 that fosite omits.
func (p *Provider) authenticateClient(ctx context.Context, r *http.Request, form url.Values) (fosite.Client, error) {
	_, _, basic := r.BasicAuth()
	posted := form.Get("client_secret") != ""
	asserted := form.Get("client_assertion")+form.Get("client_assertion_type") != ""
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
		// Many clients skip the form-encoding of RFC 6749 §2.3.1, which matters for a base64 secret. Retry encoded.
		encoded := &http.Request{Header: http.Header{}}
		encoded.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret))
		found, err = authenticate(ctx, encoded, form)
	}
	if err != nil {
		return nil, credentialsViolation(r, form, err)
	}
	if named := form.Get("client_id"); named != "" && named != found.GetID() {
		return nil, fosite.ErrInvalidRequest.WithHint("The client_id is not that of the authenticated client.")
	}
	if !found.IsPublic() {
		caller.SetActor(ctx, actor.Client(found.GetID()), "")
	}
	return found, nil
}

// credentialsViolation records for the operator how the client tried to authenticate, but never the credential.
func credentialsViolation(r *http.Request, form url.Values, err error) error {
	_, secret, _ := r.BasicAuth()
	switch {
	case form.Get("client_assertion") != "":
		return newViolation(diagnosis.Credentials, "a client assertion", err)
	case secret != "":
		return newViolation(diagnosis.Credentials, "a wrong secret, by HTTP Basic", err)
	case form.Get("client_secret") != "":
		return newViolation(diagnosis.Credentials, "a wrong secret, in the form", err)
	}
	return newViolation(diagnosis.NoCredentials, "no secret", err)
}

// authenticateCurrent refreshes the client's metadata document, if it has one, and then authenticates the client.
// Requests that start an authorization use it.
func (p *Provider) authenticateCurrent(ctx context.Context, r *http.Request) (fosite.Client, error) {
	if id := claimedClientID(r); client.DocumentHost(id) != "" {
		if _, err := p.Documents.Current(ctx, id); err != nil && !refusal.Is(err, refusal.NotFound) {
			return nil, err
		}
	}
	return p.engine.AuthenticateClient(ctx, r, r.PostForm)
}

// AuthenticateConfidential authenticates a confidential client that an operator created, and refuses all other clients.
func (p *Provider) AuthenticateConfidential(ctx context.Context, r *http.Request) (*storage.Client, error) {
	found, err := p.engine.AuthenticateClient(ctx, r, r.PostForm)
	if err != nil {
		return nil, err
	}
	if found.IsPublic() || storedClient(found).Registration != nil {
		return nil, fosite.ErrInvalidClient.WithHint(
			"This endpoint is for confidential clients that an operator created.")
	}
	return storedClient(found), nil
}

// AuthenticateFeedReader authenticates a client that may read the revocation feed. An organisation's client may not,
// because the feed names every customer's users, sessions and clients.
func (p *Provider) AuthenticateFeedReader(ctx context.Context, r *http.Request) error {
	found, err := p.AuthenticateConfidential(ctx, r)
	if err == nil && found.OrgID != "" {
		return fosite.ErrInvalidClient.WithHint("This endpoint is not for a client that belongs to an organisation.")
	}
	return err
}

// secretHasher replaces fosite's bcrypt. Generated secrets are too random to need a slow hash.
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
