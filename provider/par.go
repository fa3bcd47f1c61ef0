package provider

import (
	"context"
	"maps"
	"net/http"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var errDeadPush = refusal.New(refusal.Invalid,
	"The request_uri has expired, has been used, or is another app's. Go back to the app and start again")

// Pushed is the answer to a pushed authorization request (RFC 9126 §2.2).
type Pushed struct {
	RequestURI string `json:"request_uri"`
	ExpiresIn  int64  `json:"expires_in"`
}

// Push checks an authorization request and stores it for the authenticated
// client. Only the parameters that have an effect are stored, so no credential is.
func (p *Provider) Push(ctx context.Context, r *http.Request) (Pushed, error) {
	caller, err := p.authenticateNew(ctx, r)
	if err != nil {
		return Pushed{}, err
	}
	if r.PostForm.Has("request_uri") {
		return Pushed{}, fosite.ErrInvalidRequest.WithHint("A pushed request cannot have a request_uri.")
	}
	parameters := maps.Clone(r.PostForm)
	parameters.Set("client_id", caller.GetID())
	proof, err := p.proofOf(r)
	if proof != nil {
		err = bindPushed(parameters, proof)
	}
	if err != nil {
		return Pushed{}, err
	}
	a, err := p.addressed(ctx, authorization.Request{Parameters: parameters, StartedAt: storage.Now()})
	if err == nil {
		err = p.checkNew(ctx, a)
	}
	if err != nil {
		return Pushed{}, err
	}
	uri, err := p.Pending.Push(ctx, stored(caller), a.Request)
	if err == nil && proof != nil { // after the quota, which thus bounds the proofs too
		err = explainProof(p.Proofs.Spend(proof))
	}
	return Pushed{RequestURI: uri, ExpiresIn: int64(authorization.PushedLife.Seconds())}, err
}
