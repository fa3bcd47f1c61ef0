package fetch

import (
	"context"
	"crypto/rsa"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/sync/singleflight"
)

const (
	// keysLife is how long a key that its owner has withdrawn may still count.
	keysLife = 15 * time.Minute
	// keysPause keeps strangers from causing a request with each token that they make up.
	keysPause    = 5 * time.Second
	failurePause = time.Second
	maxKeys      = 100
)

// Algorithms are those of other people's signatures. None has a shared key.
var Algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512,
	jose.EdDSA,
}

// ErrBadSignature says that the keys were at hand, and none of them has signed the token.
var ErrBadSignature = errors.New("the signature is not that of a published key")

// Key is a published signing key.
type Key struct {
	jose.JSONWebKey
	// Issuer, which only Microsoft gives, is whose tokens the key may sign.
	Issuer string
}

// KeySet is the keys at a URL, cached.
type KeySet struct {
	Client *http.Client
	URL    string
	// Issuer, in place of a URL, is an OpenID provider whose discovery document names that.
	Issuer string

	loading singleflight.Group
	mu      sync.Mutex
	state   keysState
}

type keysState struct {
	keys                          []Key
	failure                       error
	loadedAt, failedAt, doubtedAt time.Time
}

// Verify returns the payload of a JWS and the key that signed it. An error other than
// ErrBadSignature says that the keys could not be had.
func (s *KeySet) Verify(ctx context.Context, token string) ([]byte, Key, error) {
	signed, err := jose.ParseSignedCompact(token, Algorithms)
	if err != nil {
		return nil, Key{}, ErrBadSignature
	}
	began := time.Now()
	keys, err := s.Keys(ctx)
	if err != nil {
		return nil, Key{}, err
	}
	if payload, key, ok := verify(signed, keys); ok {
		return payload, key, nil
	}
	// The key may be a new one.
	keys, err = s.load(ctx, func(state *keysState) bool {
		if state.loadedAt.After(began) || time.Since(state.doubtedAt) < keysPause {
			return false
		}
		state.doubtedAt = time.Now()
		return true
	})
	if err != nil {
		return nil, Key{}, err
	}
	if payload, key, ok := verify(signed, keys); ok {
		return payload, key, nil
	}
	return nil, Key{}, ErrBadSignature
}

func verify(signed *jose.JSONWebSignature, keys []Key) ([]byte, Key, bool) {
	header := signed.Signatures[0].Header
	for _, key := range keys {
		if header.KeyID != "" && key.KeyID != header.KeyID || key.Algorithm != "" && key.Algorithm != header.Algorithm {
			continue
		}
		if payload, err := signed.Verify(key.JSONWebKey); err == nil {
			return payload, key, true
		}
	}
	return nil, Key{}, false
}

// Keys returns the keys, and fetches them if they are old.
func (s *KeySet) Keys(ctx context.Context) ([]Key, error) {
	if state := s.current(); time.Since(state.loadedAt) < keysLife {
		return state.keys, nil
	}
	return s.load(ctx, func(state *keysState) bool {
		return time.Since(state.loadedAt) >= keysLife && time.Since(state.failedAt) >= failurePause
	})
}

func (s *KeySet) current() keysState {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// load fetches the keys if that is due. Callers that come meanwhile share the result.
func (s *KeySet) load(ctx context.Context, due func(*keysState) bool) ([]Key, error) {
	_, _, _ = s.loading.Do("", func() (any, error) { // the result is in s.state
		state := s.current()
		if !due(&state) {
			return nil, nil
		}
		if keys, err := s.fetch(context.WithoutCancel(ctx)); err != nil {
			state.failure, state.failedAt = fmt.Errorf("fetch the keys: %w", err), time.Now()
		} else {
			state.keys, state.failure, state.loadedAt = keys, nil, time.Now()
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.state = state
		return nil, nil
	})
	state := s.current()
	return state.keys, state.failure
}

func (s *KeySet) fetch(ctx context.Context) ([]Key, error) {
	location, err := s.locate(ctx)
	if err != nil {
		return nil, err
	}
	body, _, err := Get(ctx, s.Client, location, "")
	if err != nil {
		return nil, err
	}
	var document struct {
		Keys []jsontext.Value `json:"keys"`
	}
	if json.Unmarshal(body, &document) != nil || len(document.Keys) > maxKeys {
		return nil, fmt.Errorf("the answer is not a JWKS of at most %d keys", maxKeys)
	}
	var keys []Key
	for _, raw := range document.Keys {
		var key Key
		var extra struct {
			Issuer string `json:"issuer"`
		}
		// One of an unknown kind is passed over (RFC 7517 §5).
		if key.UnmarshalJSON(raw) == nil && json.Unmarshal(raw, &extra) == nil && key.IsPublic() &&
			!isHuge(key) && slices.Contains([]string{"", "sig"}, key.Use) {
			keys = append(keys, Key{key.JSONWebKey, extra.Issuer})
		}
	}
	return keys, nil
}

// isHuge finds a key that would make each check cost seconds.
func isHuge(key Key) bool {
	const maxBits = 8192
	public, isRSA := key.Key.(*rsa.PublicKey)
	return isRSA && public.N.BitLen() > maxBits
}

func (s *KeySet) locate(ctx context.Context) (string, error) {
	if s.URL != "" {
		return s.URL, nil
	}
	body, _, err := Get(ctx, s.Client, strings.TrimSuffix(s.Issuer, "/")+"/.well-known/openid-configuration", "")
	if err != nil {
		return "", err
	}
	var document struct {
		Issuer string `json:"issuer"`
		Keys   string `json:"jwks_uri"`
	}
	if json.Unmarshal(body, &document) != nil || document.Issuer != s.Issuer || !IsSecure(document.Keys) {
		return "", errors.New("the discovery document names another issuer, or no https jwks_uri")
	}
	return document.Keys, nil
}
