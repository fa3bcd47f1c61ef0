package verifier_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/latchkey/latchkey/verifier"
)

func TestKeysAreRevalidatedWhenTheyExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		v, token := start(t, s.config()), s.key.sign(nil)
		time.Sleep(601 * time.Second)
		if asked := s.requestsTo(keysPath); len(asked) != 2 || asked[1].Header.Get("If-None-Match") == "" {
			t.Fatalf("%d fetches within one max-age, want a second with the ETag", len(asked))
		}
		wantResult(t, v, "after a 304", token, nil)
		s.publish(ecKey("second").public())
		time.Sleep(600 * time.Second)
		wantResult(t, v, "a withdrawn key", token, verifier.ErrInvalid)
	})
}

func TestKeyFreshness(t *testing.T) {
	for _, c := range []struct {
		control, age string
		want         time.Duration
	}{
		{"public, Max-Age=90", "", 90 * time.Second},
		{"max-age=90", "60", 30 * time.Second},
		{"", "", 5 * time.Minute},
		{"max-age=90, no-store", "", time.Second},
		{"max-age=-1", "", time.Second},
		{"max-age=99999999999999999999", "", 24 * time.Hour},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, fetched := newIssuer(), make(chan time.Time, 2)
			s.fail(keysPath, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Cache-Control", c.control)
				w.Header().Set("Age", c.age)
				fmt.Fprint(w, `{"keys":[]}`)
				fetched <- time.Now()
			})
			config := s.config()
			config.ClientID, config.ClientSecret = "", ""
			start(t, config)
			first := <-fetched
			if got := (<-fetched).Sub(first); got != c.want || len(s.requestsTo(feedPath)) > 0 {
				t.Errorf("%+v: refetched after %v, with %d requests for the feed", c, got, len(s.requestsTo(feedPath)))
			}
		})
	}
}

func TestMadeUpKeysNeitherFloodTheIssuerNorLockOutANewKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, fresh := newIssuer(), ecKey("fresh")
		v := start(t, s.config())
		var checks sync.WaitGroup
		for i := range 100 {
			checks.Go(func() {
				wantResult(t, v, "a made-up key", s.key.signWith(fields{"kid": fmt.Sprint(i)}, nil),
					verifier.ErrInvalid)
			})
			if time.Sleep(50 * time.Millisecond); i == 50 {
				s.publish(fresh.public())
				checks.Go(func() { wantResult(t, v, "a new key", fresh.sign(nil), nil) })
			}
		}
		checks.Wait()
		if asked := s.requestsTo(keysPath); len(asked) > 7 || asked[1].Header.Get("Cache-Control") != "no-cache" {
			t.Errorf("%d fetches in five seconds, the second with %v", len(asked), asked[1].Header)
		}
	})
}

func TestKnownKeysOutlastAnOutage(t *testing.T) {
	for _, fault := range []http.HandlerFunc{
		neverRespond, respond(503, ""), respond(200, "<html>"), respond(200, "{}"),
	} {
		synctest.Test(t, func(t *testing.T) {
			s, fresh := newIssuer(), ecKey("fresh")
			v := start(t, s.config())
			s.fail(keysPath, fault)
			s.fail(feedPath, fault)
			time.Sleep(15 * time.Minute)
			began := time.Now()
			wantResult(t, v, "a known key", s.key.sign(nil), nil)
			if took := time.Since(began); took > 0 {
				t.Errorf("a check with a known key waited for %v", took)
			}
			wantResult(t, v, "an unknown key", fresh.sign(nil), verifier.ErrUnavailable)
			if took := time.Since(began); took > 3*time.Second {
				t.Errorf("a check with an unknown key waited for %v", took)
			}
			s.publish(fresh.public())
			s.fail(keysPath, nil)
			time.Sleep(15 * time.Second)
			wantResult(t, v, "a key withdrawn during the outage", s.key.sign(nil), verifier.ErrInvalid)
			wantResult(t, v, "the new key", fresh.sign(nil), nil)
		})
	}
}
