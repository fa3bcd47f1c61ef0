//go:build unix

package database_test

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

var soakFaults = flag.Int("soak.faults", 10, "how many faults TestSoak causes")

func TestSoak(t *testing.T) {
	t.Parallel()
	seed := loggedSeed(t)
	s, began := newSoak(t, "*"), time.Now()
	s.start(seed)
	defer s.stop()
	random, caused := rand.New(rand.NewPCG(seed, seed)), map[string]int{}
	var deck []fault
	var censuses []census
	for n := 0; n < *soakFaults && !t.Failed(); n++ {
		if len(deck) == 0 {
			deck = s.shuffledFaults(random)
			censuses = append(censuses, s.census())
		}
		s.progress()
		deck[0].cause()
		caused[deck[0].name]++
		deck = deck[1:]
		if s.faults.Add(1)%100 == 0 {
			t.Logf("%d faults after %s: %v", n+1, time.Since(began).Round(time.Second), censuses[len(censuses)-1])
		}
	}
	s.progress()
	for _, violation := range s.finish() {
		t.Error(violation)
	}
	t.Logf("%v in %s; %d facts, %d retries", caused, time.Since(began).Round(time.Second), len(s.facts()),
		s.retries.Load())
	if s.retries.Load() == 0 {
		t.Error("no fault hit a request")
	}
	left := s.census()
	expect.Equal(t, "users left, who are the admin", left["users"], 1)
	expect.Equal(t, "sessions left, which are the admin's", left["sessions"], soakClients)
	if time.Since(began) > 3*soakSettles {
		expect.Equal(t, "what grew", growing(censuses), nil)
	} else {
		t.Logf("growth is judged only in a run of over %s", 3*soakSettles)
	}
}

// The planted fault is the one that the docs warn of.
func TestSoakCatchesWhatAnAsynchronousStandbyLoses(t *testing.T) {
	t.Parallel()
	s := newSoak(t, "")
	s.start(1)
	defer s.stop()
	s.progress()
	thief := &visitor{soak: s}
	stolen := thief.opened(s.login(s.admin), false)
	s.quietly(func() {
		s.faults.Add(1) // Sessions that the standby has are now ended without it.
		s.standby.CatchUp(t, s.primary)
		s.standby.Crash(t)
	})
	behind := len(s.facts())
	thief.renew(stolen)
	thief.renew(stolen)
	harness.Eventually(t, "someone has registered", func() bool {
		return slices.ContainsFunc(s.facts()[behind:], func(f fact) bool { return f.kind == factRegistered })
	})
	s.quietly(func() {
		s.primary.Crash(t)
		s.standby.Start(t)
		s.promote()
		s.leaving.Store(true)
	})
	thief.replay(stolen)
	found := s.finish()
	for _, want := range []string{"registration lost", "revocation undone", "logged out", "two successors"} {
		if !slices.ContainsFunc(found, func(violation string) bool { return strings.HasSuffix(violation, want) }) {
			t.Errorf("%q is not among the %d violations", want, len(found))
		}
	}
}
