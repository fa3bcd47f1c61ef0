package verifier

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	// minFetchInterval is the minimum time between JWKS fetches, however many tokens name unknown keys.
	minFetchInterval  = time.Second
	unknownKeyTimeout = 3 * time.Second
	defaultJWKSMaxAge = 5 * time.Minute
	maxJWKSMaxAge     = 24 * time.Hour
	minRSABits        = 2048
)

var errUnknownKey = invalidToken("its key is not one of the issuer's")

type keysByID map[string]crypto.PublicKey

// keySet is the cached JWKS. One goroutine fetches it. Verifying a token with a known key never waits for a fetch.
type keySet struct {
	issuer  *issuerClient
	jwksURL string
	current atomic.Pointer[keysByID]
	// next is the fetch that has not started yet. A fetch in progress may have started before a new key was published.
	next           atomic.Pointer[keyFetch]
	fetchRequested chan struct{}

	// Only the fetching goroutine uses these fields.
	backoff              backoff
	etag                 string
	fetchedAt, expiresAt time.Time
}

type keyFetch struct {
	done chan struct{}
	err  error
}

func newKeySet(issuer *issuerClient, jwksURL string, log *slog.Logger) *keySet {
	s := &keySet{
		issuer: issuer, jwksURL: jwksURL, fetchRequested: make(chan struct{}, 1),
		backoff: backoff{log: log, task: "fetching the keys"},
	}
	s.next.Store(&keyFetch{done: make(chan struct{})})
	return s
}

// find returns the key with the given ID, and waits for the next fetch if the key is unknown. If find failed between
// fetches instead, a stream of made-up key IDs could lock out the tokens of a new key.
func (s *keySet) find(ctx context.Context, id string, closed <-chan struct{}) (crypto.PublicKey, error) {
	if key, ok := (*s.current.Load())[id]; ok {
		return key, nil
	}
	ctx, cancel := context.WithTimeout(ctx, unknownKeyTimeout)
	defer cancel()
	fetch := s.next.Load()
	select {
	case s.fetchRequested <- struct{}{}:
	default:
	}
	var err error
	select {
	case <-fetch.done:
		err = fetch.err
	case <-ctx.Done():
		err = ctx.Err()
	case <-closed:
		return nil, errClosed
	}
	if key, ok := (*s.current.Load())[id]; ok {
		return key, nil
	}
	if err != nil {
		return nil, fmt.Errorf("%w: looking for the token's key: %w", ErrUnavailable, err)
	}
	return nil, errUnknownKey
}

// refreshLoop fetches the JWKS when it expires or a token names an unknown key. A failed fetch keeps the old keys.
func (s *keySet) refreshLoop(ctx context.Context) {
	for {
		select {
		case <-time.After(time.Until(s.expiresAt)):
		case <-s.fetchRequested:
		case <-ctx.Done():
		}
		if !sleep(ctx, time.Until(s.fetchedAt.Add(minFetchInterval))) {
			return
		}
		select {
		case <-s.fetchRequested: // This fetch also serves the requests made during the sleep.
		default:
		}
		fetch := s.next.Swap(&keyFetch{done: make(chan struct{})})
		fetch.err = s.fetch(ctx)
		close(fetch.done)
		if fetch.err == nil {
			s.backoff.reset()
		} else if ctx.Err() == nil {
			s.expiresAt = time.Now().Add(s.backoff.next(fetch.err))
		}
	}
}

func (s *keySet) fetch(ctx context.Context) error {
	s.fetchedAt = time.Now()
	conditions := http.Header{}
	if s.etag != "" {
		conditions.Set("If-None-Match", s.etag)
	}
	if s.fetchedAt.Before(s.expiresAt) {
		conditions.Set("Cache-Control", "no-cache") // An HTTP cache would lack the unknown key too.
	}
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	header, err := s.issuer.get(ctx, s.jwksURL, conditions, requestTimeout, &document)
	switch {
	case s.etag != "" && errors.Is(err, statusError(http.StatusNotModified)):
	case err != nil:
		return err
	case document.Keys == nil:
		return errors.New("the answer is not a JWKS")
	default:
		s.current.Store(new(usableKeys(document.Keys)))
		s.etag = header.Get("ETag")
	}
	s.expiresAt = s.fetchedAt.Add(freshness(header))
	return nil
}

// usableKeys skips the keys that it does not support (RFC 7517 §5), so that a new key type breaks nothing.
func usableKeys(published []json.RawMessage) keysByID {
	keys := keysByID{}
	for _, text := range published {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && (key.Use == "" || key.Use == "sig") && matchesAlgorithm(key) {
			keys[key.KeyID] = key.Key
		}
	}
	return keys
}

func matchesAlgorithm(key jose.JSONWebKey) bool {
	switch public := key.Key.(type) {
	case *ecdsa.PublicKey:
		return key.Algorithm == string(jose.ES256) && public.Curve == elliptic.P256()
	case *rsa.PublicKey:
		return key.Algorithm == string(jose.RS256) && public.N.BitLen() >= minRSABits
	}
	return false
}

// freshness returns how much longer a response may be cached (RFC 9111 §4.2).
func freshness(header http.Header) time.Duration {
	life := defaultJWKSMaxAge
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(header.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); name {
		case "no-cache", "no-store":
			return 0
		case "max-age":
			life = seconds(value)
		}
	}
	return life - seconds(header.Get("Age"))
}

func seconds(text string) time.Duration {
	count, _ := strconv.ParseUint(text, 10, 32) // Invalid text gives 0, and an overflow gives the maximum.
	return min(time.Duration(count)*time.Second, maxJWKSMaxAge)
}
