package provider

import (
	"time"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/ticket"
)

// exchange is what fosite calls a session: the state of one request.
type exchange struct {
	// approval is for the authorization endpoint.
	approval *approval

	// One of these is what a token request showed.
	proof     *account.Proof
	presented *token.Refresh
	code      *ticket.Ticket[authorization.Code]
	device    *ticket.Ticket[authorization.Device]
	subject   *token.Access
	// key is the one that the request has proved, if any.
	key token.Confirmation
	// clientGrants and narrowedAudience complete the request that a code is rebuilt into.
	clientGrants, narrowedAudience []string

	// grant is the committed session; a client's own token has none.
	grant  *session.Grant
	issued *token.Access
	nonce  string
}

var _ fosite.Session = (*exchange)(nil)

func exchangeOf(request fosite.Requester) *exchange {
	state, _ := request.GetSession().(*exchange)
	return state
}

// Expiry and subject come from the session row, not from fosite's reckoning.
func (*exchange) SetExpiresAt(fosite.TokenType, time.Time) {}
func (*exchange) GetExpiresAt(fosite.TokenType) time.Time  { return time.Time{} }
func (*exchange) GetUsername() string                      { return "" }
func (*exchange) GetSubject() string                       { return "" }

// Clone is shallow: nothing that the fields point to is changed.
func (e *exchange) Clone() fosite.Session { return new(*e) }
