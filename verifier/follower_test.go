package verifier_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/latchkey/latchkey/verifier"
)

func TestEntriesRefuseTheirTokensAndNoOthers(t *testing.T) {
	for _, c := range []struct {
		entry  entry
		spared []fields
	}{
		{entry{Kind: "token", ID: "token-1"}, []fields{{"jti": "token-2", "sid": "token-1"}}},
		{entry{Kind: "session", ID: "session-1"}, []fields{{"sid": "session-2"}, {"sid": nil}}},
		{entry{Kind: "session", ID: "session-1", Generation: 4}, []fields{{"gen": 4}, {"sid": "session-2"}}},
		{entry{Kind: "user", ID: "7", Generation: 6}, []fields{{"rev": 6}, {"sub": "8"}, {"sid": nil}}},
		{entry{Kind: "role", ID: "user", Generation: 6}, []fields{{"rev": 6}, {"roles": []string{"editor"}}}},
		{entry{Kind: "client", ID: "shop"}, []fields{{"client_id": "other"}}},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newIssuer()
			early, token := start(t, s.config()), s.key.sign(nil)
			wantResult(t, early, "before the entry", token, nil)
			// The entry is on the third page.
			s.revoke(entry{Kind: "future", ID: "x"}, entry{Kind: "token", ID: "a"}, entry{Kind: "token", ID: "b"},
				entry{Kind: "key", ID: "c"}, c.entry)
			late := start(t, s.config())
			wantResult(t, late, fmt.Sprint(c.entry, " in the snapshot"), token, verifier.ErrRevoked)
			time.Sleep(100 * time.Millisecond)
			wantResult(t, early, fmt.Sprint(c.entry, " as a change"), token, verifier.ErrRevoked)
			for _, claims := range c.spared {
				wantResult(t, early, fmt.Sprint(c.entry, claims), s.key.sign(claims), nil)
			}
		})
	}
}

func TestALaterEntryReplacesTheEarlier(t *testing.T) {
	s := newIssuer()
	s.revoke(entry{Kind: "session", ID: "session-1", Generation: 3}, entry{Kind: "session", ID: "session-1"})
	wantResult(t, start(t, s.config()), "an ended session", s.key.sign(nil), verifier.ErrRevoked)
}

func TestARevokedKeyStaysRevokedThoughTheJWKSListsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		v := start(t, s.config())
		s.revoke(entry{Kind: "key", ID: s.key.id, ExpiresAt: after(time.Minute)})
		time.Sleep(time.Hour)
		wantResult(t, v, "a thief's token", s.key.sign(nil), verifier.ErrRevoked)
	})
}

func TestAnEntryOutlastsTheLeeway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		config := s.config()
		config.Leeway = time.Minute
		v, token := start(t, config), s.key.sign(fields{"exp": after(5 * time.Minute)})
		s.revoke(entry{Kind: "token", ID: "token-1", ExpiresAt: after(5 * time.Minute)})
		time.Sleep(6*time.Minute - time.Second)
		wantResult(t, v, "at the end of the leeway", token, verifier.ErrRevoked)
	})
}

func TestTooManyEntriesFailClosedUntilSomeExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		config := s.config()
		config.MaxRevocations = 2
		v, good := start(t, config), s.key.sign(fields{"jti": "good"})
		s.revoke(entry{Kind: "token", ID: "a", ExpiresAt: after(time.Minute)}, entry{Kind: "token", ID: "b"},
			entry{Kind: "token", ID: "token-1"})
		if _, err := verifier.New(t.Context(), config); !errors.Is(err, verifier.ErrUnavailable) {
			t.Errorf("New with too large a snapshot: %v", err)
		}
		time.Sleep(time.Second)
		wantResult(t, v, "while full", good, verifier.ErrUnavailable)
		time.Sleep(4 * time.Minute)
		wantResult(t, v, "once there is room", good, nil)
		wantResult(t, v, "the entry that did not fit", s.key.sign(nil), verifier.ErrRevoked)
	})
}

func TestARefusedCursorStartsASnapshotAndForgetsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		s.revoke(entry{Kind: "token", ID: "a"}, entry{Kind: "token", ID: "token-1"})
		v := start(t, s.config())
		s.mu.Lock()
		s.entries = nil
		s.mu.Unlock()
		s.revoke(entry{Kind: "token", ID: "token-2"})
		time.Sleep(time.Second)
		for _, id := range []string{"token-1", "token-2"} {
			wantResult(t, v, id, s.key.sign(fields{"jti": id}), verifier.ErrRevoked)
		}
	})
}

func TestStaleness(t *testing.T) {
	for _, limit := range []time.Duration{5 * time.Second, 8 * time.Second, 2 * time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			s, log := newIssuer(), new(strings.Builder)
			config := s.config()
			config.MaxStaleness, config.Logger = limit, slog.New(slog.NewTextHandler(log, nil))
			config.HTTPClient.Timeout = time.Millisecond // must not cut the long polls short
			s.revoke(entry{Kind: "token", ID: "revoked"})
			v, good := start(t, config), s.key.sign(nil)
			staysReady := func(when string) {
				for end := time.Now().Add(2 * limit); time.Now().Before(end); time.Sleep(limit / 100) {
					if err := v.Ready(); err != nil {
						t.Fatalf("with a limit of %v, %s: %v", limit, when, err)
					}
				}
			}
			staysReady("on a quiet feed")
			s.fail(feedPath, func(w http.ResponseWriter, r *http.Request) {
				s.fail(feedPath, nil)
				neverRespond(w, r)
			})
			staysReady("when one connection dies silently")

			s.fail(feedPath, neverRespond)
			time.Sleep(limit + time.Millisecond)
			wantResult(t, v, "a good token on a stale feed", good, verifier.ErrUnavailable)
			wantResult(t, v, "a revoked token on a stale feed", s.key.sign(fields{"jti": "revoked"}),
				verifier.ErrRevoked)
			s.fail(feedPath, nil)
			time.Sleep(13 * time.Second)
			wantResult(t, v, "after the outage", good, nil)
			v.Close()
			if text := log.String(); strings.Count(text, "failed") != 2 || strings.Count(text, "works again") != 2 {
				t.Errorf("want two lines for each of two outages:\n%s", text)
			}
		})
	}
}

func TestAFeedThatNeverWaitsIsNotHammered(t *testing.T) {
	for _, fault := range []http.HandlerFunc{
		respond(200, `{"entries":[],"cursor":"0"}`), respond(400, ""), respond(401, ""),
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newIssuer()
			s.fail(feedPath, func(w http.ResponseWriter, r *http.Request) {
				s.fail(feedPath, fault)
				s.serveFeed(w, r)
			})
			start(t, s.config())
			time.Sleep(10 * time.Second)
			if asked := len(s.requestsTo(feedPath)); asked < 5 || asked > 202 {
				t.Errorf("%d requests in ten seconds", asked)
			}
		})
	}
}
