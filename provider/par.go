package provider

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"time"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	pushedPrefix = "urn:ietf:params:oauth:request_uri:"
	pushedLife   = 90 * time.Second

	pushedRequests ticket.Kind[pending] = "pushed request"
)

var errDeadPush = refusal.New(refusal.Invalid, "The request_uri has expired, has been used, or is another app's. Go back to the app and start again")

// Pushed is the answer to a pushed authorization request (RFC 9126 §2.2).
type Pushed struct {
	RequestURI string `json:"request_uri"`
	ExpiresIn  int64  `json:"expires_in"`
}

// Push checks an authorization request and stores it for the authenticated
// client. Only the parameters that have an effect are stored, so no credential is.
func (p *Provider) Push(ctx context.Context, r *http.Request) (Pushed, error) {
	caller, err := p.engine.AuthenticateClient(ctx, r, r.PostForm)
	if err != nil {
		return Pushed{}, err
	}
	if r.PostForm.Has("request_uri") {
		return Pushed{}, fosite.ErrInvalidRequest.WithHint("A pushed request cannot have a request_uri.")
	}
	parameters := maps.Clone(r.PostForm)
	parameters.Set("client_id", caller.GetID())
	a, err := p.addressed(ctx, pending{Parameters: parameters, StartedAt: storage.Now()})
	if err == nil {
		err = p.checkNew(ctx, a)
	}
	if err != nil {
		return Pushed{}, err
	}
	uri := pushedPrefix + ticket.NewSecret()
	err = p.storeFor(ctx, caller, pushedRequests.New(uri, caller.GetID(), pushedLife, a.pending).Insert)
	return Pushed{RequestURI: uri, ExpiresIn: int64(pushedLife.Seconds())}, err
}

// storeFor stores a client's ticket. Anyone can speak as a public client, so those have a quota.
func (p *Provider) storeFor(ctx context.Context, caller fosite.Client, insert func(context.Context, storage.Handle) error) error {
	var quota throttle.Quota
	if caller.IsPublic() {
		quota = p.Accounts.Throttle.Tickets(ctx)
	}
	return p.storeWithin(ctx, quota, insert)
}

func (p *Provider) storeWithin(ctx context.Context, quota throttle.Quota, insert func(context.Context, storage.Handle) error) error {
	return p.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := quota.Take(ctx, tx); err != nil {
			return err
		}
		return insert(ctx, tx)
	})
}

// takePushed uses a pushed request up.
func (p *Provider) takePushed(ctx context.Context, clientID, uri string) (pending, error) {
	pushed, err := pushedRequests.Find(ctx, p.DB.Handle, uri)
	if err == nil && pushed.ClientID != clientID {
		return pending{}, errDeadPush
	}
	if err == nil {
		err = p.DB.Tickets().Delete(ctx, pushed.Hash)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return pending{}, errDeadPush
	}
	if err != nil {
		return pending{}, err
	}
	return pushed.State, nil
}
