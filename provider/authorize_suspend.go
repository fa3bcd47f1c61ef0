package provider

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// interactionTime is how long a user has for signing in and consenting. It
	// outlasts the links that may be mailed on the way.
	interactionTime = 48 * time.Hour
	// maxCarriedBytes leaves room for cookies in the 4 KiB of headers that a stock nginx takes.
	maxCarriedBytes = 3000

	carriedRequests ticket.Envelope[pending] = "authorization request"
	storedRequests  ticket.Kind[pending]     = "long authorization request"
)

var errStaleRequest = refusal.New(refusal.Invalid, "This sign-in has expired. Go back to the app and start again")

// Suspend returns the request as text, for Resume: sealed, or if that is too
// long for a redirect, as the secret of a stored copy.
func (p *Provider) Suspend(ctx context.Context, a *Authorization) (string, error) {
	life := time.Until(a.StartedAt.Add(interactionTime).Time())
	sealed, err := carriedRequests.Seal(p.Vault, a.pending, life)
	if err != nil || len(sealed) <= maxCarriedBytes {
		return sealed, err
	}
	secret := ticket.NewSecret()
	err = p.storeWithin(ctx, p.Accounts.Throttle.LongRequests(ctx), storedRequests.New(secret, a.Client.ID, life, a.pending).Insert)
	if refusal.Is(err, refusal.Throttled) {
		return sealed, nil // A page can carry what a redirect cannot.
	}
	return secret, err
}

// Resume returns a suspended request. Its errors are like Authorize's.
func (p *Provider) Resume(ctx context.Context, suspended string) (*Authorization, error) {
	if request, ok := carriedRequests.Open(p.Vault, suspended); ok {
		return p.recheck(ctx, request)
	}
	found, err := storedRequests.Find(ctx, p.DB.Handle, suspended)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errStaleRequest
	}
	if err != nil {
		return nil, err
	}
	return p.recheck(ctx, found.State)
}
