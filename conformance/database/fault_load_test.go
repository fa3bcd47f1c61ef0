package database_test

import (
	"cmp"
	"encoding/json"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
)

// retryable lets a client repeat a refresh whose response was lost.
var retryable = harness.Env{"LATCHKEY_REFRESH_GRACE": "60s"}

// crowd is a group of clients that register, log in, refresh and log out on any replica. They retry until they get a
// response other than 503, and record the result.
type crowd struct {
	t        *testing.T
	replicas []atomic.Pointer[harness.Server] // An entry is nil while its replica is down.
	turn     atomic.Uint32
	retries  atomic.Int64
	stopping atomic.Bool
	clients  sync.WaitGroup

	mu       sync.Mutex
	history  []fact
	accounts []harness.Account
	sessions map[string]harness.Tokens // the latest, by email address
}

func newCrowd(t *testing.T, servers ...*harness.Server) *crowd {
	c := &crowd{
		t: t, replicas: make([]atomic.Pointer[harness.Server], len(servers)), sessions: map[string]harness.Tokens{},
	}
	for i, server := range servers {
		c.replicas[i].Store(server)
	}
	return c
}

// start runs the clients. The seed determines their choices, but not their timing.
func (c *crowd) start(seed uint64) {
	const clients, maxVisits = 8, 500
	for client := range uint64(clients) {
		random := rand.New(rand.NewPCG(seed, client))
		c.clients.Go(func() {
			for i := 0; i < maxVisits && !c.stopping.Load(); i++ {
				c.visit(random)
			}
		})
	}
}

func (c *crowd) stop() {
	c.stopping.Store(true)
	c.clients.Wait()
}

func (c *crowd) record(f fact) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.history = append(c.history, f)
}

// facts returns the history so far, which is only ever appended to.
func (c *crowd) facts() []fact {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clip(c.history)
}

// awaitProgress waits until the clients have done more work, including at least one logout.
func (c *crowd) awaitProgress() {
	c.t.Helper()
	before := len(c.facts())
	harness.Eventually(c.t, "the clients make progress", func() bool {
		since := c.facts()[before:]
		return c.t.Failed() ||
			len(since) >= 60 && slices.ContainsFunc(since, func(f fact) bool { return f.kind == factLoggedOut })
	})
}

// crash kills a replica and starts another in its place.
func (c *crowd) crash(replica int) {
	c.t.Helper()
	server := c.replicas[replica].Swap(nil)
	server.Kill(c.t)
	c.replicas[replica].Store(server.Restart(c.t))
}

// sendWithRetry sends a request to one replica after another until it gets a response other than 503. It returns nil if
// it gives up. If retried is true, an earlier attempt may have taken effect.
func (c *crowd) sendWithRetry(request harness.Request) (_ *harness.Response, retried bool) {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline) &&
		!c.t.Failed(); time.Sleep(20 * time.Millisecond) {
		server := c.replicas[int(c.turn.Add(1))%len(c.replicas)].Load()
		if server == nil {
			continue
		}
		response, err := server.Try(request)
		if err == nil && response.Status != http.StatusServiceUnavailable {
			return response, retried
		}
		c.retries.Add(1)
		retried = true
	}
	if !c.t.Failed() {
		c.t.Errorf("%s never got a verdict", request.Path)
	}
	c.stopping.Store(true)
	return nil, retried
}

// send returns the tokens in the final response, and whether the request succeeded. The only failure allowed is the
// status given as refusal.
func (c *crowd) send(request harness.Request, refusal int) (harness.Tokens, bool) {
	response, _ := c.sendWithRetry(request)
	return c.tokensIn(response, refusal)
}

func (c *crowd) tokensIn(response *harness.Response, refusal int) (_ harness.Tokens, ok bool) {
	var body struct {
		harness.Tokens                 // from the token endpoint
		Data           *harness.Tokens `json:"data"`
	}
	if response == nil {
		return body.Tokens, false
	}
	ok = response.Status < http.StatusMultipleChoices
	if len(response.Body) > 0 && json.Unmarshal(response.Body, &body) != nil || !ok && response.Status != refusal {
		c.t.Errorf("%s; want success, %d or 503", response, refusal)
	}
	return *cmp.Or(body.Data, &body.Tokens), ok
}

func (c *crowd) visit(random *rand.Rand) {
	account := harness.NewAccount()
	// A conflict means that an earlier attempt succeeded, but its response was lost.
	if _, ok := c.send(harness.Request{Path: "/api/auth/register", JSON: account}, http.StatusConflict); !ok {
		return
	}
	c.record(fact{kind: factRegistered, subject: account.Email})
	tokens := c.login(account)
	for range 1 + random.IntN(8) {
		var secondTab sync.WaitGroup
		if consumed := tokens; random.IntN(3) == 0 { // a second tab
			secondTab.Go(func() { c.refresh(account.Email, consumed) })
		}
		tokens = c.refresh(account.Email, tokens)
		secondTab.Wait()
	}
	if random.IntN(2) == 0 {
		c.record(fact{kind: factLogoutSent, subject: account.Email})
		if _, ok := c.send(logoutRequest(tokens), http.StatusUnauthorized); ok {
			c.record(fact{kind: factLoggedOut, subject: account.Email})
		}
	}
	c.use(account.Email, tokens)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.accounts, c.sessions[account.Email] = append(c.accounts, account), tokens
}

func logoutRequest(tokens harness.Tokens) harness.Request {
	return harness.Request{
		Path: "/api/auth/logout", Bearer: tokens.AccessToken,
		JSON: map[string]string{"refresh_token": tokens.RefreshToken},
	}
}

func passwordLogin(account harness.Account) harness.Request {
	return harness.Request{
		Path: "/api/auth/login", JSON: harness.Account{Email: account.Email, Password: account.Password},
	}
}

func (c *crowd) login(account harness.Account) harness.Tokens {
	tokens, ok := c.send(passwordLogin(account), http.StatusUnauthorized)
	kind := factLoginRefused
	if ok {
		kind = factLoggedIn
	}
	c.record(fact{kind: kind, subject: account.Email})
	return tokens
}

func (c *crowd) refresh(session string, tokens harness.Tokens) harness.Tokens {
	return c.rotate(session, tokens, harness.RefreshRequest(tokens.RefreshToken), http.StatusUnauthorized)
}

func (c *crowd) rotate(session string, tokens harness.Tokens, request harness.Request, refusal int) harness.Tokens {
	next, ok := c.send(request, refusal)
	if !ok {
		c.record(fact{kind: factRefused, subject: session})
		return tokens
	}
	c.record(fact{factRotated, session, tail(tokens.RefreshToken), tail(next.RefreshToken)})
	return next
}

// tail returns enough of a token to tell it from others.
func tail(token string) string { return strings.Clone(token[max(0, len(token)-16):]) }

func (c *crowd) use(session string, tokens harness.Tokens) {
	kind := factRefused
	response, _ := c.sendWithRetry(harness.Request{Path: "/api/auth/me", Bearer: tokens.AccessToken})
	if userGone := response != nil && response.Status == http.StatusNotFound; !userGone {
		if _, ok := c.tokensIn(response, http.StatusUnauthorized); ok {
			kind = factAccepted
		}
	}
	c.record(fact{kind: kind, subject: session})
}

// checkHistory stops the clients, tries every account and session once more, and reports violations in the history.
func (c *crowd) checkHistory() {
	c.t.Helper()
	c.stop()
	for _, account := range c.accounts {
		c.use(account.Email, c.sessions[account.Email])
		c.refresh(account.Email, c.sessions[account.Email])
		c.login(account)
	}
	for _, violation := range violations(c.history) {
		c.t.Errorf("%s", violation)
	}
	if c.retries.Load() == 0 {
		c.t.Errorf("no fault hit a request")
	}
	c.t.Logf("%d accounts, %d facts, %d retries", len(c.accounts), len(c.history), c.retries.Load())
}
