package hook

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// maxWaiting limits one hook's calls on one replica, so that a slow hook cannot hold all of the server's connections.
const maxWaiting = 256

var (
	errFailed = refusal.Of(refusal.Unavailable, i18n.T("error.server.hook")).RetryIn(5 * time.Second)
	errBusy   = errors.New("too many calls are waiting for it")
)

// Denial is a hook's refusal. It wraps a refusal.AccessDenied that has the hook's words.
type Denial struct{ error }

func (d *Denial) Unwrap() error { return d.error }

// Runner calls hooks. Never use it inside a transaction.
type Runner struct {
	db      *storage.DB
	vault   *keys.Vault
	metrics *metrics.Metrics
	log     *slog.Logger
	client  *http.Client

	all storage.Cache[[]*storage.Hook]
	mu  sync.Mutex
	// waiting counts the calls in progress, by the hook's ID.
	waiting map[string]int
}

func NewRunner(db *storage.DB, vault *keys.Vault, m *metrics.Metrics, log *slog.Logger) *Runner {
	return &Runner{
		db: db, vault: vault, metrics: m, log: log, client: fetch.NewOperatorClient(nil), waiting: map[string]int{},
	}
}

// For returns the hooks for an event and a client, from a cache that is at most a second old. A nil Runner has none.
func (r *Runner) For(ctx context.Context, event, clientID string) (found []*storage.Hook, _ error) {
	if r == nil {
		return nil, nil
	}
	all, err := r.all.Get(ctx, r.db.Hooks().All)
	for _, hook := range all {
		if hook.On == event && (len(hook.Clients) == 0 || slices.Contains(hook.Clients, clientID)) {
			found = append(found, hook)
		}
	}
	return found, err
}

// run calls hooks at the same time, and returns their claims. Of two claims with one name, the later hook's counts.
func (r *Runner) run(ctx context.Context, hooks []*storage.Hook, request Request) (token.Custom, error) {
	responses, failures := make([]Response, len(hooks)), make([]error, len(hooks))
	var calls sync.WaitGroup
	for i, hook := range hooks {
		calls.Go(func() { responses[i], failures[i] = r.observe(ctx, hook, request) })
	}
	calls.Wait()
	// A client can end its request and still read the response, and must not get past a hook that way.
	claims, failed := token.Custom{}, ctx.Err() != nil
	for i, response := range responses {
		if response.Deny != "" {
			return nil, &Denial{refusal.Of(refusal.AccessDenied, i18n.Verbatim(response.Deny))}
		}
		failed = failed || failures[i] != nil && !hooks[i].FailOpen
		maps.Copy(claims, response.Claims)
	}
	if failed {
		return nil, errFailed
	}
	return claims, nil
}

// Claims asks the hooks about a token, and returns claims that fit in it. Claims that do not fit count as a failure of
// the hooks, so that a client keeps its session.
func (r *Runner) Claims(
	ctx context.Context, hooks []*storage.Hook, signer *token.Signer, source token.Source,
) (_ token.Custom, err error) {
	hooked := source
	if hooked.HookClaims, err = r.run(ctx, hooks, tokenRequest(&source)); err != nil {
		return nil, err
	}
	_, tooLarge := signer.Build(hooked)
	if tooLarge == nil {
		return hooked.HookClaims, nil
	} else if _, err := signer.Build(source); err != nil { // The hooks are not to blame.
		return nil, err
	}
	r.log.WarnContext(ctx, "the claims from hooks do not fit in a token", "error", tooLarge)
	if slices.ContainsFunc(hooks, func(hook *storage.Hook) bool { return !hook.FailOpen }) {
		return nil, errFailed
	}
	return nil, nil
}

// Build is Signer.Build with the claims of the client's hooks. It is for a token that opens and rotates no session.
func (r *Runner) Build(ctx context.Context, signer *token.Signer, source token.Source) (*token.Access, error) {
	hooks, err := r.For(ctx, OnToken, source.ClientID)
	if len(hooks) > 0 && err == nil {
		source.HookClaims, err = r.Claims(ctx, hooks, signer, source)
	}
	if err != nil {
		return nil, err
	}
	return signer.Build(source)
}

// CheckSignup runs the hooks for a user who is about to get an account.
func (r *Runner) CheckSignup(ctx context.Context, user *storage.User) error {
	hooks, err := r.For(ctx, OnSignup, "")
	if len(hooks) > 0 && err == nil {
		_, err = r.run(ctx, hooks, Request{Type: OnSignup, User: userOf(user)})
	}
	return err
}

// observe makes one call, within the hook's share of the server, and records the outcome.
func (r *Runner) observe(ctx context.Context, hook *storage.Hook, request Request) (response Response, err error) {
	start, result := time.Now(), "allowed"
	if err = errBusy; r.count(hook.ID, 1) <= maxWaiting {
		response, err = call(ctx, r.client, r.vault, hook, request)
	}
	r.count(hook.ID, -1)
	switch {
	case ctx.Err() != nil: // That says nothing about the hook.
		return response, err
	case err != nil:
		result = "failed"
		r.log.WarnContext(ctx, "a hook failed; `latchkey hook test` may say more", "hook", hook.ID,
			"error", webhook.DescribeFailure(err))
	case response.Deny != "":
		result = "denied"
	}
	r.metrics.HookCalls.WithLabelValues(hook.ID, result).Inc()
	r.metrics.HookDuration.WithLabelValues(hook.ID).Observe(time.Since(start).Seconds())
	return response, err
}

// count changes the number of a hook's calls in progress, and returns it.
func (r *Runner) count(id string, change int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.waiting[id] += change; r.waiting[id] == 0 {
		delete(r.waiting, id)
	}
	return r.waiting[id]
}
