package mail_test

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// backlog is more messages than a replica reads from the outbox at once.
const backlog = 70

// logoutReceiver is an app's back-channel logout endpoint. It responds only after release is called.
type logoutReceiver struct {
	*httptest.Server
	release func()

	mu       sync.Mutex
	sessions map[string]bool
	// answered is when the first post got a response, and abandoned is when the server first gave up on a post. early
	// counts the posts that arrived before either.
	answered, abandoned time.Time
	early               int
}

func startLogoutReceiver(t *testing.T) *logoutReceiver {
	released := make(chan struct{})
	l := &logoutReceiver{release: sync.OnceFunc(func() { close(released) }), sessions: map[string]bool{}}
	l.Server = httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		id := harness.ParseJWT(t, r.PostFormValue("logout_token")).SessionID
		l.withLock(func() {
			if l.answered.IsZero() && l.abandoned.IsZero() {
				l.early++
			}
		})
		select {
		case <-released:
			l.withLock(func() { l.answered, l.sessions[id] = cmp.Or(l.answered, time.Now()), true })
		case <-r.Context().Done():
			l.withLock(func() { l.abandoned = cmp.Or(l.abandoned, time.Now()) })
		}
	}))
	t.Cleanup(func() {
		l.release()
		l.Close()
	})
	return l
}

func (l *logoutReceiver) withLock(step func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	step()
}

func (l *logoutReceiver) await(t *testing.T, what string, done func() bool) {
	t.Helper()
	harness.Eventually(t, what, func() (ok bool) {
		l.withLock(func() { ok = done() })
		return ok
	})
}

func TestAHangingClientDelaysNoOtherLogout(t *testing.T) {
	for _, queued := range []string{"by this release", "by the last release"} {
		t.Run(queued, func(t *testing.T) {
			harness.Each(t, func(t *testing.T, site *harness.Site) {
				stuck, healthy := startLogoutReceiver(t), startLogoutReceiver(t)
				healthy.release()
				slow := site.CreateClient(t, "slow", fixture.CodeFlags+"--trusted --backchannel-logout-uri "+stuck.URL)
				wiki := site.CreateClient(t, "wiki",
					fixture.CodeFlags+"--trusted --backchannel-logout-uri "+healthy.URL)
				o := fixture.NewOpenID(t, site)
				alice, busy := o.NewSignedInUser(t)
				for range backlog {
					o.Obtain(t, busy, slow)
				}
				bob, visitor := o.NewSignedInUser(t)
				o.Obtain(t, visitor, wiki)
				o.Stop(t)

				site.Run(t, "user", "disable", alice.Email)
				site.Run(t, "user", "disable", bob.Email)
				if queued == "by the last release" {
					site.SQL(t, "CREATE TABLE kept AS SELECT id, kind, sealed, tries, due_at, expires_at FROM outbox")
					site.SQL(t, "DELETE FROM outbox")
					site.SQL(t, "INSERT INTO outbox (id, kind, sealed, tries, due_at, expires_at) SELECT * FROM kept")
				}
				site.StartTogether(t, 2)
				healthy.await(t, "the sound client is told", func() bool { return len(healthy.sessions) == 1 })
				stuck.await(t, "the stuck client is tried", func() bool { return stuck.early > 0 })
				stuck.withLock(func() {
					if !stuck.abandoned.IsZero() && stuck.abandoned.Before(healthy.answered) {
						t.Error("the sound client waited until posts to the stuck one had run out of time")
					}
					// Each replica sends four posts at once. Four more each may arrive before the receiver notices a
					// disconnect.
					if stuck.early > 16 {
						t.Errorf("the stuck client was sent %d posts at once", stuck.early)
					}
				})

				stuck.release()
				site.AwaitEmptyQueue(t)
				stuck.withLock(func() {
					expect.Equal(t, "sessions announced in the end", len(stuck.sessions), backlog)
				})
			})
		})
	}
}

func TestAStalledRecipientDelaysNoOtherMail(t *testing.T) {
	for name, way := range map[string]struct {
		address     func(int) string
		connections int
	}{
		"one mailbox": {func(int) string { return harness.Tarpit + "@example.com" }, 1},
		"one domain":  {func(i int) string { return fmt.Sprintf("u%d@%s.example", i, harness.Tarpit) }, 8},
		"six domains": {func(i int) string { return fmt.Sprintf("u%d@%s%d.example", i, harness.Tarpit, i%6) }, 31},
	} {
		t.Run(name, func(t *testing.T) {
			harness.Each(t, func(t *testing.T, site *harness.Site) {
				relay := harness.StartSMTP(t, harness.SMTPOptions{})
				server := site.Start(t, smtpEnv("smtp", relay, nil, ""))
				for i := range backlog {
					account := harness.NewAccount()
					if account.Email = way.address(i); i > 0 && account.Email == way.address(0) {
						server.Do(t, fixture.ForgotRequest(account.Email)).Want(t, http.StatusOK)
					} else {
						server.Register(t, account).Want(t, http.StatusCreated)
					}
				}
				server.Do(t, fixture.ForgotRequest("stranger@unknown.example")).Want(t, http.StatusOK)
				harness.Eventually(t, "the relay stalls", func() bool { return relay.Held() > 0 })
				timedOut := func() int { return strings.Count(server.Log(), "not delivered") }
				before, account := timedOut(), server.SignUp(t)
				harness.Eventually(t, "the other mail arrives, or a stalled one runs out of time", func() bool {
					return len(relay.Inbox()(t)) > 0 || timedOut() > before
				})
				if len(relay.Inbox().Matching(t, account.Email, "verify")) != 1 {
					t.Fatal("the other mail waited for the stalled ones")
				}
				if held := relay.Held(); held-timedOut() > way.connections {
					t.Errorf("%d connections are stalled, want at most %d", held, way.connections)
				}
				queued := strings.Join(site.SQL(t, "SELECT * FROM outbox"), "\n")
				expect.Omits(t, queued, harness.Tarpit)
				expect.Omits(t, queued, "example")
				expect.Omits(t, site.Dump(t), "unknown.example")

				relay.Release()
				site.AwaitEmptyQueue(t)
				expect.Equal(t, "mails in the end", len(relay.Inbox()(t)), backlog+1)
			})
		})
	}
}
