package audit

import "strings"

// Action names a kind of event.
type Action string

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
	UserTakenOver    Action = "user.taken_over"
	UsersImported    Action = "users.imported"
	UsersExported    Action = "users.exported"

	PasswordChanged Action = "password.changed"
	PasswordRemoved Action = "password.removed"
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
	BrowserRemembered    Action = "factor.browser_remembered"
	BrowserForgotten     Action = "factor.browser_forgotten"

	IdentityLinked        Action = "identity.linked"
	IdentityUnlinked      Action = "identity.unlinked"
	IdentityLinkAllowed   Action = "identity.link_allowed"
	IdentityLinkWithdrawn Action = "identity.link_withdrawn"
	IdentityLinkRefused   Action = "identity.link_refused"

	InvitationSent     Action = "invitation.sent"
	InvitationRevoked  Action = "invitation.revoked"
	InvitationAccepted Action = "invitation.accepted"

	UpstreamCreated Action = "upstream.created"
	UpstreamUpdated Action = "upstream.updated"
	UpstreamDeleted Action = "upstream.deleted"

	WebhookCreated       Action = "webhook.created"
	WebhookUpdated       Action = "webhook.updated"
	WebhookSecretRotated Action = "webhook.secret_rotated"
	WebhookRetried       Action = "webhook.retried"
	WebhookDeleted       Action = "webhook.deleted"

	SCIMCreated       Action = "scim.created"
	SCIMUpdated       Action = "scim.updated"
	SCIMSecretRotated Action = "scim.secret_rotated"
	SCIMDeleted       Action = "scim.deleted"

	HookCreated       Action = "hook.created"
	HookUpdated       Action = "hook.updated"
	HookSecretRotated Action = "hook.secret_rotated"
	HookDeleted       Action = "hook.deleted"

	APIKeyCreated Action = "api_key.created"
	APIKeyRevoked Action = "api_key.revoked"

	ImpersonationRequested Action = "impersonation.requested"
	ImpersonationStarted   Action = "impersonation.started"

	UserDataExported Action = "user.data_exported"

	ConsentGiven     Action = "consent.given"
	ConsentWithdrawn Action = "consent.withdrawn"

	TermsAccepted Action = "terms.accepted"

	OrgCreated            Action = "org.created"
	OrgUpdated            Action = "org.updated"
	OrgDeleted            Action = "org.deleted"
	OrgMemberAdded        Action = "org.member_added"
	OrgMemberUpdated      Action = "org.member_updated"
	OrgMemberRemoved      Action = "org.member_removed"
	OrgInvitationSent     Action = "org.invitation_sent"
	OrgInvitationRevoked  Action = "org.invitation_revoked"
	OrgInvitationAccepted Action = "org.invitation_accepted"
	OrgDomainAdded        Action = "org.domain_added"
	OrgDomainVerified     Action = "org.domain_verified"
	OrgDomainRemoved      Action = "org.domain_removed"
	OrgSetupLinkCreated   Action = "org.setup_link_created"
	OrgSetupLinkRevoked   Action = "org.setup_link_revoked"
	OrgRoleSet            Action = "org.role_set"
	OrgRoleDeleted        Action = "org.role_deleted"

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

// Actions lists every action that a webhook can subscribe to.
var Actions = []Action{
	LoginSucceeded, LoginFailed, LoginChallenged, LoginLocked, SessionGranted, SessionEnded, SessionReplayed,
	TokenRevoked, TokenExchanged, UserRegistered, UserCreated, UserUpdated, UserDisabled, UserEnabled, UserDeleted,
	UserRolesChanged, UsersImported, UsersExported, PasswordChanged, PasswordReset, EmailVerified, EmailChanged,
	TOTPEnabled, TOTPRemoved, RecoveryCodeUsed, RecoveryCodesRenewed, PasskeyAdded, PasskeyRenamed, PasskeyRemoved,
	BrowserRemembered, BrowserForgotten,
	PasskeyCloned, FactorsReset, IdentityLinked, IdentityUnlinked, InvitationSent, InvitationRevoked,
	InvitationAccepted, UpstreamCreated, UpstreamUpdated, UpstreamDeleted, WebhookCreated, WebhookUpdated,
	WebhookSecretRotated, WebhookRetried, WebhookDeleted, ConsentGiven, ConsentWithdrawn, RoleSet, RoleDeleted,
	ClientCreated, ClientUpdated, ClientSecretRotated, ClientDeleted, ClientRegistered, ClientBlocked,
	ClientUnblocked, InitialTokenCreated, InitialTokensRevoked, ScopeSet, ScopeDeleted, KeyRotationRequested,
	KeyActivated, KeyRevoked, SecretChanged, UserTakenOver, PasswordRemoved, IdentityLinkAllowed, IdentityLinkRefused,
	IdentityLinkWithdrawn, TermsAccepted, OrgCreated, OrgUpdated, OrgDeleted, OrgMemberAdded, OrgMemberUpdated,
	OrgMemberRemoved, OrgRoleSet, OrgRoleDeleted, OrgInvitationSent, OrgInvitationRevoked, OrgInvitationAccepted,
	OrgDomainAdded, OrgDomainVerified, OrgDomainRemoved, OrgSetupLinkCreated, OrgSetupLinkRevoked,
	SCIMCreated, SCIMUpdated, SCIMSecretRotated, SCIMDeleted, HookCreated, HookUpdated, HookSecretRotated, HookDeleted,
	APIKeyCreated, APIKeyRevoked, ImpersonationRequested, ImpersonationStarted, UserDataExported,
}

// Matches reports whether the action matches a pattern such as "user.created", "user.*" or "*".
func (a Action) Matches(pattern string) bool {
	subject, _, _ := strings.Cut(string(a), ".")
	return pattern == string(a) || pattern == subject+".*" || pattern == "*"
}
