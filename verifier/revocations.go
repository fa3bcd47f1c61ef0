package verifier

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	pruneEvery = time.Minute
	maxIDBytes = 512
)

var errFull = fmt.Errorf("%w: more revocations are in force than Config.MaxRevocations", ErrUnavailable)

type kind uint8

const (
	kindToken kind = iota
	kindSession
	kindUser
	kindRole
	kindClient
	kindKey
	kindCount
)

var kinds = map[string]kind{
	"token": kindToken, "session": kindSession, "user": kindUser, "role": kindRole, "client": kindClient,
	"key": kindKey,
}

// entry is one revocation as the feed sends it.
type entry struct {
	Kind       string `json:"kind"`
	ID         string `json:"id"`
	Generation int64  `json:"generation"`
	ExpiresAt  int64  `json:"exp"`
}

// rule refuses the tokens below a generation, or all of them if that is zero.
type rule struct{ generation, expiresAt int64 }

// revocations is the entries in force.
type revocations struct {
	limit int
	// keep is how long an entry outlasts its exp: as long as the feed lists it, and the leeway.
	keep     time.Duration
	prunedAt time.Time

	mu    sync.RWMutex
	rules [kindCount]map[string]rule
}

func newRevocations(config Config) *revocations {
	r := &revocations{limit: config.MaxRevocations, keep: maxLeeway + config.Leeway, prunedAt: time.Now()}
	for i := range r.rules {
		r.rules[i] = map[string]rule{}
	}
	return r
}

func (r *revocations) hasKey(id string) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.matches(kindKey, id, 0)
}

func (r *revocations) refuses(keyID string, p *payload) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, role := range slices.Concat(p.Roles, p.Groups) {
		if r.matches(kindRole, role, int64(p.RightsGeneration)) {
			return true
		}
	}
	return r.matches(kindKey, keyID, 0) || r.matches(kindToken, p.ID, 0) || r.matches(kindClient, p.ClientID, 0) ||
		r.matches(kindSession, p.SessionID, p.SessionGeneration) ||
		r.matches(kindUser, p.userID(), int64(p.RightsGeneration))
}

func (r *revocations) matches(of kind, id string, generation int64) bool {
	found, ok := r.rules[of][id]
	return ok && (found.generation == 0 || generation < found.generation)
}

// add stores a page. After an error the same page can be added again.
func (r *revocations) add(entries []entry) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range entries {
		of, known := kinds[e.Kind]
		if !known {
			continue // from a later server, and about claims that this version does not read
		}
		if e.ID == "" || len(e.ID) > maxIDBytes || e.Generation < 0 || e.ExpiresAt <= 0 {
			return fmt.Errorf("the feed sent a malformed %s entry", e.Kind)
		}
		earlier, replaces := r.rules[of][e.ID]
		if !replaces && r.count() >= r.limit {
			return errFull
		}
		r.rules[of][e.ID] = rule{generation: e.Generation, expiresAt: max(e.ExpiresAt, earlier.expiresAt)}
	}
	return nil
}

func (r *revocations) count() (total int) {
	for _, rules := range r.rules {
		total += len(rules)
	}
	return total
}

// prune forgets, once in a while, the entries whose tokens have expired. A key
// stays: whoever stole it can sign new tokens.
//
// Only the goroutine that adds may call it. As the one writer it can search
// without the lock, so checks do not wait for the search.
func (r *revocations) prune(now time.Time) {
	if now.Sub(r.prunedAt) < pruneEvery {
		return
	}
	r.prunedAt = now
	horizon := now.Add(-r.keep).Unix()
	for _, of := range []kind{kindToken, kindSession, kindUser, kindRole, kindClient} {
		before := len(r.rules[of])
		for id, found := range r.rules[of] {
			if found.expiresAt < horizon {
				r.mu.Lock()
				delete(r.rules[of], id)
				r.mu.Unlock()
			}
		}
		if len(r.rules[of]) < before/2 { // A map never gives memory back.
			smaller := maps.Collect(maps.All(r.rules[of]))
			r.mu.Lock()
			r.rules[of] = smaller
			r.mu.Unlock()
		}
	}
}
