// Package verifier checks Latchkey's access tokens in a resource server,
// without a network call per request.
//
//	v, err := verifier.New(ctx, verifier.Config{
//		Issuer: "https://auth.example.com", Audiences: []string{"https://orders.example.com"},
//		ClientID: "orders", ClientSecret: secret,
//	})
//	...
//	mux.Handle("GET /orders", v.RequireScope("orders:read")(listOrders))
//
// In the background a [Verifier] keeps the issuer's public keys current. Given
// client credentials it also follows the revocation feed, so that a logout or a
// lost right takes effect before the token expires. While the issuer is down it
// goes by what it last learned, for as long as [Config.MaxStaleness] allows.
package verifier

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// Every error from [Verifier.Verify] matches one of these under [errors.Is].
var (
	// ErrInvalid means that the issuer did not make this token for this audience.
	ErrInvalid = errors.New("verifier: invalid token")
	// ErrExpired means that the token's time is up.
	ErrExpired = errors.New("verifier: expired token")
	// ErrRevoked means that the token was revoked, or that its user has since
	// lost a right. If the session lives on, a refreshed token works.
	ErrRevoked = errors.New("verifier: revoked token")
	// ErrUnavailable means that the token cannot be judged now, and may be good.
	// Answer 503: a 401 would make its client log the user out.
	ErrUnavailable = errors.New("verifier: tokens cannot be checked now")
)

var errClosed = fmt.Errorf("%w: the verifier is closed", ErrUnavailable)

// Verifier checks the tokens of one issuer. Make one with [New] and share it:
// it is safe for concurrent use.
type Verifier struct {
	config   Config
	resource resource
	remote   *remote
	keys     *keySet
	revoked  *revocations
	feed     *follower // nil without credentials

	closed  <-chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// New loads the issuer's metadata, its keys and, given credentials, every
// current revocation. It fails if any of that does, so a Verifier never starts
// out accepting a revoked token.
//
// The context bounds only this call. The background work goes on until [Verifier.Close].
func New(ctx context.Context, config Config) (*Verifier, error) {
	config, err := config.complete()
	if err != nil {
		return nil, fmt.Errorf("verifier: %w", err)
	}
	v := &Verifier{config: config, resource: resourceAt(config.Resource), remote: newRemote(config.HTTPClient),
		revoked: newRevocations(config)}
	if err := v.load(ctx); err != nil {
		v.remote.release()
		return nil, fmt.Errorf("verifier: %w", err)
	}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	v.closed, v.stop = background.Done(), stop
	v.workers.Go(func() { v.keys.keepCurrent(background) })
	if v.feed != nil {
		v.workers.Go(func() { v.feed.follow(background) })
	}
	return v, nil
}

func (v *Verifier) load(ctx context.Context) error {
	found, err := v.remote.discover(ctx, v.config)
	if err != nil {
		return fmt.Errorf("discovery: %w", err)
	}
	v.keys = newKeySet(v.remote, found.JWKS, v.config.Logger)
	if err := v.keys.fetch(ctx); err != nil {
		return fmt.Errorf("loading the keys: %w", err)
	}
	if v.config.ClientID == "" {
		return nil
	}
	v.feed = newFollower(v.remote, found.Feed, v.config, v.revoked)
	if err := v.feed.catchUp(ctx); err != nil {
		return fmt.Errorf("loading the revocations: %w", err)
	}
	return nil
}

// Verify returns the claims of a good bearer token. One that is bound to a key is
// [ErrInvalid] here: only the middleware sees the request that proves the key.
//
// It waits for the network only if the token names an unknown key, and then
// for three seconds at most, or until ctx ends.
func (v *Verifier) Verify(ctx context.Context, token string) (*Claims, error) {
	payload, err := v.verify(ctx, token)
	if err != nil {
		return nil, err
	}
	if payload.Confirmation != nil {
		return nil, errBound
	}
	if v.config.RequireDPoP {
		return nil, invalid("it is not bound to a key")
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
	payload, err := signed.open(key)
	if err != nil {
		return nil, err
	}
	if err := payload.check(&v.config, time.Now()); err != nil {
		return nil, err
	}
	// Read before the revocations, which are then at least as current as it says.
	unready := v.Ready()
	if v.revoked.refuses(signed.KeyID, payload) {
		return nil, ErrRevoked
	}
	if unready != nil {
		return nil, unready
	}
	return payload, nil
}

// Ready returns nil while good tokens are accepted, and otherwise an
// [ErrUnavailable] that says why not. It suits a readiness probe.
func (v *Verifier) Ready() error {
	select {
	case <-v.closed:
		return errClosed
	default:
	}
	if v.feed == nil {
		return nil
	}
	return v.feed.ready()
}

// Close stops the background work and waits for it to end. No token is
// accepted afterwards. Calling it again does nothing.
func (v *Verifier) Close() {
	v.stop()
	v.workers.Wait()
	v.remote.release()
}
