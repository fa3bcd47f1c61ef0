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
	// fetchGap is the least time between fetches, however many unknown keys are named.
	fetchGap = time.Second
	// keyPatience is how long a check waits for an unknown key.
	keyPatience    = 3 * time.Second
	defaultKeysAge = 5 * time.Minute
	maxKeysAge     = 24 * time.Hour
	minRSABits     = 2048
)

var errUnknownKey = invalid("its key is not one of the issuer's")

type keysByID map[string]crypto.PublicKey

// keySet is the cached JWKS. One goroutine fetches, and checks with a known key never wait for it.
type keySet struct {
	remote  *remote
	address string
	current atomic.Pointer[keysByID]
	// next is the fetch that has not begun. One under way may be too old to hold a new key.
	next   atomic.Pointer[keyFetch]
	wanted chan struct{}

	// These belong to whoever fetches.
	outage         outage
	etag           string
	askedAt, dueAt time.Time
}

type keyFetch struct {
	done chan struct{}
	err  error
}

func newKeySet(remote *remote, address string, log *slog.Logger) *keySet {
	s := &keySet{
		remote: remote, address: address, wanted: make(chan struct{}, 1),
		outage: outage{log: log, task: "fetching the keys"},
	}
	s.next.Store(&keyFetch{done: make(chan struct{})})
	return s
}

// find waits for the next fetch if the key is unknown. Refusing between fetches
// would let a stream of made-up key ids lock out the tokens of a new key.
func (s *keySet) find(ctx context.Context, id string, closed <-chan struct{}) (crypto.PublicKey, error) {
	if key, ok := (*s.current.Load())[id]; ok {
		return key, nil
	}
	ctx, cancel := context.WithTimeout(ctx, keyPatience)
	defer cancel()
	fetch := s.next.Load()
	select {
	case s.wanted <- struct{}{}:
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

// keepCurrent fetches when the JWKS expires or a key is missed. After a failure the old keys stay.
func (s *keySet) keepCurrent(ctx context.Context) {
	for {
		select {
		case <-time.After(time.Until(s.dueAt)):
		case <-s.wanted:
		case <-ctx.Done():
		}
		if !sleep(ctx, time.Until(s.askedAt.Add(fetchGap))) {
			return
		}
		select {
		case <-s.wanted: // This fetch serves them too.
		default:
		}
		fetch := s.next.Swap(&keyFetch{done: make(chan struct{})})
		fetch.err = s.fetch(ctx)
		close(fetch.done)
		if fetch.err == nil {
			s.outage.over()
		} else if ctx.Err() == nil {
			s.dueAt = time.Now().Add(s.outage.failed(fetch.err))
		}
	}
}

func (s *keySet) fetch(ctx context.Context) error {
	s.askedAt = time.Now()
	conditions := http.Header{}
	if s.etag != "" {
		conditions.Set("If-None-Match", s.etag)
	}
	if s.askedAt.Before(s.dueAt) {
		conditions.Set("Cache-Control", "no-cache") // A cache on the way would lack the key too.
	}
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	header, err := s.remote.get(ctx, s.address, conditions, requestTimeout, &document)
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
	s.dueAt = s.askedAt.Add(freshness(header))
	return nil
}

// usableKeys skips what it does not know (RFC 7517 §5), so that a new kind of key breaks nothing.
func usableKeys(published []json.RawMessage) keysByID {
	keys := keysByID{}
	for _, text := range published {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && (key.Use == "" || key.Use == "sig") && suitsItsAlgorithm(key) {
			keys[key.KeyID] = key.Key
		}
	}
	return keys
}

func suitsItsAlgorithm(key jose.JSONWebKey) bool {
	switch public := key.Key.(type) {
	case *ecdsa.PublicKey:
		return key.Algorithm == string(jose.ES256) && public.Curve == elliptic.P256()
	case *rsa.PublicKey:
		return key.Algorithm == string(jose.RS256) && public.N.BitLen() >= minRSABits
	}
	return false
}

// freshness is how much longer an answer may be used (RFC 9111 §4.2).
func freshness(header http.Header) time.Duration {
	life := defaultKeysAge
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
	count, _ := strconv.ParseUint(text, 10, 32) // Nonsense counts as 0, and too much as the most.
	return min(time.Duration(count)*time.Second, maxKeysAge)
}
