// Package audit records who did what. An event commits with its change, and
// holds no secret and nothing that a stranger typed.
package audit

import (
	"context"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

// Action names a kind of event.
type Action string

// The actions.
const (
	LoginSucceeded  Action = "login.succeeded"
	LoginFailed     Action = "login.failed"
	LoginChallenged Action = "login.challenged"
	LoginLocked     Action = "login.locked"

	SessionGranted  Action = "session.granted"
	SessionEnded    Action = "session.ended"
	SessionReplayed Action = "session.replayed"
	TokenRevoked    Action = "token.revoked"
	TokenExchanged  Action = "token.exchanged"

	UserRegistered   Action = "user.registered"
	UserCreated      Action = "user.created"
	UserUpdated      Action = "user.updated"
	UserDisabled     Action = "user.disabled"
	UserEnabled      Action = "user.enabled"
	UserDeleted      Action = "user.deleted"
	UserRolesChanged Action = "user.roles_changed"
	UsersImported    Action = "users.imported"
	UsersExported    Action = "users.exported"

	PasswordChanged Action = "password.changed"
	PasswordReset   Action = "password.reset"
	EmailVerified   Action = "email.verified"
	EmailChanged    Action = "email.changed"

	TOTPEnabled          Action = "factor.totp_enabled"
	TOTPRemoved          Action = "factor.totp_removed"
	RecoveryCodeUsed     Action = "factor.recovery_code_used"
	RecoveryCodesRenewed Action = "factor.recovery_codes_renewed"
	PasskeyAdded         Action = "factor.passkey_added"
	PasskeyRenamed       Action = "factor.passkey_renamed"
	PasskeyRemoved       Action = "factor.passkey_removed"
	PasskeyCloned        Action = "factor.passkey_cloned"
	FactorsReset         Action = "factor.reset"

	IdentityLinked   Action = "identity.linked"
	IdentityUnlinked Action = "identity.unlinked"

	InvitationSent     Action = "invitation.sent"
	InvitationRevoked  Action = "invitation.revoked"
	InvitationAccepted Action = "invitation.accepted"

	UpstreamCreated Action = "upstream.created"
	UpstreamUpdated Action = "upstream.updated"
	UpstreamDeleted Action = "upstream.deleted"

	ConsentGiven     Action = "consent.given"
	ConsentWithdrawn Action = "consent.withdrawn"

	RoleSet     Action = "role.set"
	RoleDeleted Action = "role.deleted"

	ClientCreated       Action = "client.created"
	ClientUpdated       Action = "client.updated"
	ClientSecretRotated Action = "client.secret_rotated"
	ClientDeleted       Action = "client.deleted"
	ClientRegistered    Action = "client.registered"
	ClientBlocked       Action = "client.blocked"
	ClientUnblocked     Action = "client.unblocked"

	InitialTokenCreated  Action = "initial_token.created"
	InitialTokensRevoked Action = "initial_token.revoked"

	ScopeSet     Action = "scope.set"
	ScopeDeleted Action = "scope.deleted"

	KeyRotationRequested Action = "key.rotation_requested"
	KeyActivated         Action = "key.activated"
	KeyRevoked           Action = "key.revoked"
	SecretChanged        Action = "key.secret_changed"
)

// Event is what happened, and to whom. The actor comes from the context.
type Event struct {
	Action   Action
	UserID   int64
	ClientID string
	Detail   string
}

// Record appends an event within tx.
func Record(ctx context.Context, tx storage.Handle, event Event) error {
	from := caller.From(ctx)
	return tx.AuditEvents().Insert(ctx, &storage.AuditEvent{
		CreatedAt: storage.Now(), Action: string(event.Action), UserID: event.UserID, ClientID: event.ClientID,
		Detail:  event.Detail,
		ActorID: from.UserID, Address: from.AddressText(), RequestID: from.RequestID,
	})
}
