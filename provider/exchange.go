package provider

import (
	"time"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/session"
	"github.com/latchkey/latchkey/internal/token"
)

// exchange is what fosite calls a session: the state of one request.
type exchange struct {
	// proof or presented is what the request showed.
	proof     *account.Proof
	presented *token.Refresh
	// grant is the committed session; a client's own token has none.
	grant  *session.Grant
	issued *token.Access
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
