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

// maxSpentProofs bounds memory, at over 3,000 proofs a second.
const maxSpentProofs = 600_000

var errBound = invalid("it is bound to a key, and needs a DPoP proof")

// verifyBound is Verify for a token under the DPoP scheme (RFC 9449 §7.1).
func (v *Verifier) verifyBound(r *http.Request, token string) (*Claims, error) {
	payload, err := v.verify(r.Context(), token)
	if err != nil {
		return nil, err
	}
	if payload.Confirmation == nil {
		return nil, invalid("it is not bound to a key")
	}
	target := r.URL
	if asSent, err := url.ParseRequestURI(r.RequestURI); err == nil { // before any http.StripPrefix
		target = asSent
	}
	proof, err := dpop.Check(r.Header,
		dpop.Request{Method: r.Method, URL: v.resource.origin + target.EscapedPath(), AccessToken: token})
	if err != nil {
		return nil, err
	}
	if proof.Thumbprint != payload.Confirmation.Thumbprint {
		return nil, invalid("it is bound to another key")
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

// spentProofs is one process's memory of proofs.
type spentProofs struct {
	mu       sync.Mutex
	until    map[string]int64
	prunedAt time.Time
}

func (s *spentProofs) spend(_ context.Context, id string, until time.Time) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := time.Now(); now.Sub(s.prunedAt) >= pruneEvery {
		kept := map[string]int64{} // A map never gives memory back.
		for id, until := range s.until {
			if until >= now.Unix() {
				kept[id] = until
			}
		}
		s.until, s.prunedAt = kept, now
	}
	if _, spent := s.until[id]; spent {
		return false, nil
	}
	if len(s.until) >= maxSpentProofs {
		return false, errors.New("too many DPoP proofs are in use")
	}
	s.until[id] = until.Unix()
	return true, nil
}
