// Package proxycheck lets `latchkey doctor` ask a server how a request reached it through the proxies. The command
// stores a token in the database, so a server that accepts the token is also shown to use the same database.
package proxycheck

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const Path = "/doctor"

const (
	tokens   ticket.Kind[struct{}] = "echo pass"
	tokenTTL                       = 10 * time.Minute
)

// RequestInfo describes a request as the server received it.
type RequestInfo struct {
	Time time.Time `json:"time"`
	// Peer is the connection's remote IP address and port. Address is the IP address attributed to the caller.
	Peer         string `json:"peer"`
	Address      string `json:"address"`
	ForwardedFor string `json:"forwarded_for"`
	// Trusted is set if the peer is a trusted proxy.
	Trusted bool `json:"trusted"`
}

// Tokens issues and checks the tokens that authenticate the command.
type Tokens struct{ DB *storage.DB }

func (t Tokens) Issue(ctx context.Context) (string, error) {
	token := ticket.NewSecret()
	return token, tokens.New(token, "", tokenTTL, struct{}{}).Insert(ctx, t.DB.Handle)
}

func (t Tokens) Check(ctx context.Context, token string) error {
	_, err := tokens.Find(ctx, t.DB.Handle, token)
	if errors.Is(err, storage.ErrNotFound) {
		return refusal.New(refusal.TokenInvalid, "This route is for `latchkey doctor`, run on this server's database")
	}
	return err
}
