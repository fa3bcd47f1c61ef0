// Package verifier checks Latchkey's access tokens in a resource server, without a network call per request.
//
//	v, err := verifier.New(ctx, verifier.Config{
//		Issuer: "https://auth.example.com", Audiences: []string{"https://orders.example.com"},
//		ClientID: "orders", ClientSecret: secret,
//	})
//	...
//	mux.Handle("GET /orders", v.RequireScope("orders:read")(listOrders))
//
// A [Verifier] refreshes the issuer's public keys in the background. With client credentials it also follows the
// revocation feed, so that a logout or a removed permission takes effect before the token expires. While the issuer is
// down, the Verifier uses its cached keys and revocations for as long as [Config.MaxStaleness] allows.
//
// With [Config.APIKeys] it also accepts API keys, which it checks by asking the issuer.
package verifier

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
)

// Every error from [Verifier.Verify] matches one of these under [errors.Is].
var (
	// ErrInvalid means that the token is malformed, or that the issuer did not issue it for this audience. It
	// is also the error for an API key that has ended, because the issuer does not say why it refuses a key.
	ErrInvalid = errors.New("verifier: invalid token")
	// ErrExpired means that the token has expired.
	ErrExpired = errors.New("verifier: expired token")
	// ErrRevoked means that the token was revoked, or that its user has lost a role or permission since it was issued.
	// If the session is still active, a refreshed token works.
	ErrRevoked = errors.New("verifier: revoked token")
	// ErrUnavailable means that the token cannot be checked now, and may be valid. Respond with 503, because a 401
	// would make the client log the user out.
	ErrUnavailable = errors.New("verifier: tokens cannot be checked now")
)

var errClosed = fmt.Errorf("%w: the verifier is closed", ErrUnavailable)

// Verifier checks the tokens of one issuer. Create one with [New] and share it. It is safe for concurrent use.
type Verifier struct {
	config       Config
	resource     resource
	issuer       *issuerClient
	keys         *keySet
	revoked      *revocations
	feed         *follower     // nil without credentials
	introspector *introspector // nil without Config.APIKeys

	closed  <-chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// New loads the issuer's metadata and keys. With client credentials it also loads every current revocation. It returns
// an error if any of these fails to load, so a Verifier never starts out accepting a revoked token.
//
// The context applies only to this call. The background work continues until [Verifier.Close].
func New(ctx context.Context, config Config) (*Verifier, error) {
	config, err := config.normalize()
	if err != nil {
		return nil, fmt.Errorf("verifier: %w", err)
	}
	v := &Verifier{config: config, resource: parseResource(config.Resource), issuer: newIssuerClient(config.HTTPClient),
		revoked: newRevocations(config)}
	if err := v.load(ctx); err != nil {
		v.issuer.close()
		return nil, fmt.Errorf("verifier: %w", err)
	}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	v.closed, v.stop = background.Done(), stop
	v.workers.Go(func() { v.keys.refreshLoop(background) })
	if v.feed != nil {
		v.workers.Go(func() { v.feed.follow(background) })
	}
	return v, nil
}

func (v *Verifier) load(ctx context.Context) error {
	found, err := v.issuer.discover(ctx, v.config)
	if err != nil {
		return fmt.Errorf("discovery: %w", err)
	}
	v.keys = newKeySet(v.issuer, found.JWKS, v.config.Logger)
	if err := v.keys.fetch(ctx); err != nil {
		return fmt.Errorf("loading the keys: %w", err)
	}
	if v.config.ClientID == "" {
		return nil
	}
	if v.config.APIKeys {
		v.introspector = &introspector{
			issuer: v.issuer, endpoint: found.Introspection, authorization: v.config.authorization(),
			log: v.config.Logger,
		}
	}
	v.feed = newFollower(v.issuer, found.Feed, v.config, v.revoked)
	if err := v.feed.catchUp(ctx); err != nil {
		return fmt.Errorf("loading the revocations: %w", err)
	}
	return nil
}

// Verify returns the claims of a valid bearer token. A DPoP-bound token fails with [ErrInvalid], because its proof is
// in the request, which only the middleware sees.
//
// Verify waits for the network only if the token names an unknown key: for at most three seconds, or until ctx ends.
// For an API key it always does, for at most five seconds.
func (v *Verifier) Verify(ctx context.Context, token string) (*Claims, error) {
	if strings.HasPrefix(token, apiKeyPrefix) {
		return v.verifyAPIKey(ctx, token)
	}
	payload, err := v.verify(ctx, token)
	if err != nil {
		return nil, err
	}
	if payload.Confirmation != nil {
		return nil, errBound
	}
	if v.config.RequireDPoP {
		return nil, invalidToken("it is not bound to a key")
	}
	return payload.claims(), nil
}

func (v *Verifier) verify(ctx context.Context, token string) (*payload, error) {
	signed, err := parseToken(token)
	if err != nil {
		return nil, err
	}
	if v.revoked.hasKey(signed.KeyID) {
		return nil, ErrRevoked
	}
	key, err := v.keys.find(ctx, signed.KeyID, v.closed)
	if err != nil {
		return nil, err
	}
	payload, err := signed.verify(key)
	if err != nil {
		return nil, err
	}
	if err := payload.check(&v.config, time.Now()); err != nil {
		return nil, err
	}
	// Check readiness first, so that the revocations read below are at least as fresh as Ready found them.
	readyErr := v.Ready()
	if v.revoked.isRevoked(signed.KeyID, payload) {
		return nil, ErrRevoked
	}
	if readyErr != nil {
		return nil, readyErr
	}
	return payload, nil
}

// Ready returns nil while the Verifier accepts valid tokens. Otherwise it returns an [ErrUnavailable] with the reason.
// Use it for a readiness probe.
func (v *Verifier) Ready() error {
	if v.isClosed() {
		return errClosed
	}
	if v.feed == nil {
		return nil
	}
	return v.feed.ready()
}

func (v *Verifier) isClosed() bool {
	select {
	case <-v.closed:
		return true
	default:
		return false
	}
}

// Close stops the background work and waits for it to end. No token is accepted afterwards. A second call does nothing.
func (v *Verifier) Close() {
	v.stop()
	v.workers.Wait()
	v.issuer.close()
}
