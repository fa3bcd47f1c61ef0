// Package caller carries, in a context, where a request comes from.
package caller

import (
	"context"
	"net/netip"

	"github.com/latchkey/latchkey/internal/platform/actor"
)

// Caller describes the other end of a request. A command or a background job has only an Actor.
type Caller struct {
	RequestID string
	Address   netip.Addr
	// Proxy says that Address may be a proxy's, which many people share.
	Proxy     bool
	UserAgent string
	// OnPages says that the request is to the hosted pages, where a person reads the answer.
	OnPages bool
	// BrowserID stands for the browser on the hosted pages, across its sign-ins.
	BrowserID string
	// Actor is anonymous until the caller has been authenticated.
	Actor actor.Actor
	// SessionID is the session that they came with, if it is alive.
	SessionID string
}

type key struct{}

// With returns a context that carries the caller.
func With(ctx context.Context, caller *Caller) context.Context {
	return context.WithValue(ctx, key{}, caller)
}

// From returns the context's caller.
func From(ctx context.Context) Caller {
	if caller, ok := ctx.Value(key{}).(*Caller); ok {
		return *caller
	}
	return Caller{}
}

// Identify notes who the context's caller has turned out to be.
func Identify(ctx context.Context, who actor.Actor, sessionID string) {
	if caller, ok := ctx.Value(key{}).(*Caller); ok {
		caller.Actor, caller.SessionID = who, sessionID
	}
}

// As returns a context in which the audit log names another actor. The rest of the caller stays.
func As(ctx context.Context, who actor.Actor) context.Context {
	from := From(ctx)
	from.Actor = who
	return With(ctx, &from)
}

// InBrowser notes which browser the context's caller is.
func InBrowser(ctx context.Context, browserID string) {
	if caller, ok := ctx.Value(key{}).(*Caller); ok {
		caller.OnPages, caller.BrowserID = true, browserID
	}
}

// AddressText is the address for storing, or "" if there is none.
func (c Caller) AddressText() string {
	if !c.Address.IsValid() {
		return ""
	}
	return c.Address.String()
}
