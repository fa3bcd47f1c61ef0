package hook

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/storage"
)

// TestResult says how a hook answered a test.
type TestResult struct {
	OK           bool   `json:"ok" doc:"The hook answered validly and in time. A denial is a valid answer."`
	Result       string `json:"result" doc:"The outcome in words."`
	Milliseconds int64  `json:"milliseconds"`
	Response
}

// Test asks a hook about a user, or about an example if the reference is "". It issues and creates nothing.
func (r *Registry) Test(ctx context.Context, by actor.Actor, id, userReference string) (result TestResult, err error) {
	if err := role.Require(by, role.ToManageHooks...); err != nil {
		return result, err
	}
	hook, err := r.Get(ctx, id)
	user := &storage.User{UUID: uuid.Nil.String(), Email: "test@example.com", Name: "Test", CreatedAt: storage.Now()}
	if err == nil && userReference != "" {
		user, err = account.Find(ctx, r.DB.Handle, userReference)
	}
	if err != nil {
		return result, err
	}
	request := Request{Type: hook.On, User: userOf(user), Test: true}
	if hook.On == OnToken {
		request.ClientID = append(hook.Clients, firstPartyClients...)[0]
	}
	client, start := fetch.NewOperatorClient(nil), time.Now()
	defer client.CloseIdleConnections()
	result.Response, err = call(ctx, client, r.Vault, hook, request)
	result.OK, result.Milliseconds = err == nil, time.Since(start).Milliseconds()
	switch {
	case err != nil:
		result.Result = webhook.DescribeFailure(err)
	case result.Deny != "":
		result.Result = "denied: " + result.Deny
	case len(result.Claims) > 0 && hook.On == OnToken:
		claims, _ := json.Marshal(result.Claims, json.Deterministic(true)) // They have just been parsed.
		result.Result = "allowed, with the claims " + string(claims)
	default:
		result.Result = "allowed"
	}
	return result, nil
}
