package verifier

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/latchkey/latchkey/verifier/dpop"
)

// maxUsedProofs limits the memory of the replay cache. It is enough for over 3,000 proofs a second.
const maxUsedProofs = 600_000

var errBound = invalidToken("it is bound to a key, and needs a DPoP proof")

// verifyDPoP verifies a token that was sent with the DPoP scheme, and its proof (RFC 9449 §7.1).
func (v *Verifier) verifyDPoP(r *http.Request, token string) (*Claims, error) {
	payload, err := v.verify(r.Context(), token)
	if err != nil {
		return nil, err
	}
	if payload.Confirmation == nil {
		return nil, invalidToken("it is not bound to a key")
	}
	target := r.URL
	// RequestURI is not changed by http.StripPrefix.
	if original, err := url.ParseRequestURI(r.RequestURI); err == nil {
		target = original
	}
	proof, err := dpop.Check(r.Header,
		dpop.Request{Method: r.Method, URL: v.resource.origin + target.EscapedPath(), AccessToken: token})
	if err != nil {
		return nil, err
	}
	if proof.Thumbprint != payload.Confirmation.Thumbprint {
		return nil, invalidToken("it is bound to another key")
	}
	if isNew, err := v.config.SpendProof(r.Context(), proof.ID, proof.KeepUntil); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	} else if !isNew {
		return nil, dpop.ErrSpent
	}
	claims := payload.claims()
	claims.KeyThumbprint = proof.Thumbprint
	return claims, nil
}

// replayCache holds the IDs of used DPoP proofs in memory. It is the default for Config.SpendProof.
type replayCache struct {
	mu       sync.Mutex
	until    map[string]int64
	prunedAt time.Time
}

func (s *replayCache) consume(_ context.Context, id string, until time.Time) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := time.Now(); now.Sub(s.prunedAt) >= pruneEvery {
		kept := map[string]int64{} // Copy the map, because deleting entries does not free memory.
		for id, until := range s.until {
			if until >= now.Unix() {
				kept[id] = until
			}
		}
		s.until, s.prunedAt = kept, now
	}
	if _, used := s.until[id]; used {
		return false, nil
	}
	if len(s.until) >= maxUsedProofs {
		return false, errors.New("too many DPoP proofs are in use")
	}
	s.until[id] = until.Unix()
	return true, nil
}
