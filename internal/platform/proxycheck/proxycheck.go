// Package proxycheck lets a command that has the database ask a server how a request reached it.
// That the server knows the command's pass also shows that both have the same database.
package proxycheck

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// Path is where a server answers.
const Path = "/doctor"

const (
	passes   ticket.Kind[struct{}] = "echo pass"
	passLife                       = 10 * time.Minute
)

// Echo is a request as the server saw it.
type Echo struct {
	Time time.Time `json:"time"`
	// Peer is the other end of the connection, with its port, and Address whom the server takes for the caller.
	Peer    string `json:"peer"`
	Address string `json:"address"`
	// ForwardedFor is the header X-Forwarded-For.
	ForwardedFor string `json:"forwarded_for"`
	// Trusted says that the peer is among the trusted proxies.
	Trusted bool `json:"trusted"`
}

// Passes issues and checks what a command shows.
type Passes struct{ DB *storage.DB }

// Issue stores a new pass.
func (p Passes) Issue(ctx context.Context) (string, error) {
	pass := ticket.NewSecret()
	return pass, passes.New(pass, "", passLife, struct{}{}).Insert(ctx, p.DB.Handle)
}

// Check refuses a text that is no live pass.
func (p Passes) Check(ctx context.Context, pass string) error {
	_, err := passes.Find(ctx, p.DB.Handle, pass)
	if errors.Is(err, storage.ErrNotFound) {
		return refusal.New(refusal.TokenInvalid, "This route is for `latchkey doctor`, run on this server's database")
	}
	return err
}
