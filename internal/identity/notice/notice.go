// Package notice tells users by mail of each change to how their account is
// opened, in case it was a thief's doing.
package notice

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/storage"
)

// Kind is the outbox's name for notices.
const Kind = "security_notice"

const life = 24 * time.Hour

// Change is what happened to an account.
type Change string

// The changes.
const (
	PasswordChanged      Change = "password_changed"
	PasswordReset        Change = "password_reset"
	PasswordRemoved      Change = "password_removed"
	TakenOver            Change = "taken_over"
	EmailChanged         Change = "email_changed"
	UsernameChanged      Change = "username_changed"
	TOTPAdded            Change = "totp_added"
	TOTPRemoved          Change = "totp_removed"
	RecoveryCodesRenewed Change = "recovery_codes_renewed"
	RecoveryCodeUsed     Change = "recovery_code_used"
	PasskeyAdded         Change = "passkey_added"
	PasskeyRemoved       Change = "passkey_removed"
	IdentityLinked       Change = "identity_linked"
	IdentityUnlinked     Change = "identity_unlinked"
	FactorsReset         Change = "factors_reset"
	FactorsReclaimed     Change = "factors_reclaimed"
)

// Notice is a queued mail. It holds no secret and is not sealed, so that
// commands without the secret can queue it.
type Notice struct {
	To     string          `json:"to"`
	Change Change          `json:"change"`
	At     storage.Instant `json:"at"`
	// Address is where the change came from, unless an operator made it.
	Address    string `json:"address,omitzero"`
	ByOperator bool   `json:"by_operator,omitzero"`
}

// Destination implements outbox.Addressed.
func (n Notice) Destination() outbox.Destination { return mail.DestinationOf(n.To) }

// Send queues a notice to a locked user's address, within the change's transaction.
func Send(ctx context.Context, tx storage.Handle, user *storage.User, change Change) error {
	if !user.EmailVerified { // the mailbox may be a stranger's
		if room, err := throttle.TakeNotice(ctx, tx, user.ID, string(change)); !room {
			return err
		}
	}
	message := Notice{To: user.Email, Change: change, At: storage.Now(), ByOperator: ctx.Value(operatorKey{}) != nil}
	if !message.ByOperator {
		message.Address = caller.From(ctx).AddressText()
	}
	queue := outbox.Queue[Notice]{Kind: Kind}
	return queue.Add(ctx, tx, message, life)
}

type operatorKey struct{}

// ByOperator marks the changes under a context as an operator's, whose address is not the user's business.
func ByOperator(ctx context.Context) context.Context {
	return context.WithValue(ctx, operatorKey{}, true)
}
