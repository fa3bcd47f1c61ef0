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

var (
	soakFaults = flag.Int("soak.faults", 0, "how many faults TestSoak causes; 0 means one round, which has every kind")
	soakOnly   = flag.String("soak.only", "", "a regular expression that selects TestSoak's faults by name")
)

func TestSoak(t *testing.T) {
	t.Parallel()
	seed := loggedSeed(t)
	s, began := newSoak(t, "*"), time.Now()
	s.start(seed)
	defer s.stop()
	random, caused := rand.New(rand.NewPCG(seed, seed)), map[string]int{}
	var current string
	defer func() {
		if t.Failed() {
			t.Logf("the last fault was %q", current)
		}
	}()
	var deck []fault
	var samples []usage
	for n := 0; (n == 0 || n < *soakFaults || *soakFaults == 0 && len(deck) > 0) && !t.Failed(); n++ {
		if len(deck) == 0 {
			deck = s.shuffledFaults(random)
			samples = append(samples, s.measureUsage())
		}
		s.awaitProgress()
		current = deck[0].name
		deck[0].cause()
		caused[deck[0].name]++
		deck = deck[1:]
		if s.faults.Add(1)%100 == 0 {
			t.Logf("%d faults after %s: %v", n+1, time.Since(began).Round(time.Second), samples[len(samples)-1])
		}
	}
	s.awaitProgress()
	for _, violation := range s.finish() {
		t.Error(violation)
	}
	t.Logf("%v in %s; %d facts, %d retries", caused, time.Since(began).Round(time.Second), len(s.facts()),
		s.retries.Load())
	if s.retries.Load() == 0 && *soakOnly == "" {
		t.Error("no fault hit a request")
	}
	left := s.measureUsage()
	expect.Equal(t, "users left, who are the admin", left["users"], 1)
	expect.Equal(t, "sessions left, which are the admin's", left["sessions"], soakClients)
	if time.Since(began) > 3*soakWarmUp {
		expect.Equal(t, "what grew", growing(samples), nil)
	} else {
		t.Logf("growth is judged only in a run of over %s", 3*soakWarmUp)
	}
}

// This test causes the losses that docs/postgres.md describes under "Failover to an asynchronous standby".
func TestSoakCatchesWhatAnAsynchronousStandbyLoses(t *testing.T) {
	t.Parallel()
	s := newSoak(t, "")
	s.start(1)
	defer s.stop()
	s.awaitProgress()
	thief := &soakClient{soak: s}
	stolen := thief.newSession(s.login(s.admin), false)
	s.whilePaused(func() {
		s.faults.Add(1) // The clients will now end sessions that the standby keeps.
		s.standby.CatchUp(t, s.primary)
		s.standby.Crash(t)
	})
	behind := len(s.facts())
	thief.renew(stolen)
	thief.renew(stolen)
	harness.Eventually(t, "someone has registered", func() bool {
		return slices.ContainsFunc(s.facts()[behind:], func(f fact) bool { return f.kind == factRegistered })
	})
	s.whilePaused(func() {
		s.primary.Crash(t)
		s.standby.Start(t)
		s.promote()
		s.stopping.Store(true)
	})
	thief.replay(stolen)
	found := s.finish()
	for _, want := range []string{"registration lost", "revocation undone", "logged out", "two successors"} {
		if !slices.ContainsFunc(found, func(violation string) bool { return strings.HasSuffix(violation, want) }) {
			t.Errorf("%q is not among the %d violations", want, len(found))
		}
	}
}
