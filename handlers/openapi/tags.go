package openapi

import "strings"

type tag struct {
	Name        string `json:"name"`
	Description string `json:"description"`
}

// subjects assigns tags by the start of a path. The first match wins.
var subjects = []struct{ name, description, paths string }{
	{"mfa", "The signed-in user's authenticator app and recovery codes.", "/api/auth/mfa"},
	{"passkeys", "Logging in with a passkey, and the signed-in user's passkeys.", "/api/auth/passkeys"},
	{"authentication", "Registering, logging in and out, refreshing tokens, and mailed links.",
		"/api/auth/register /api/auth/login /api/auth/logout /api/auth/refresh /api/auth/exchange " +
			"/api/auth/providers /api/auth/email-login /api/auth/accept-invitation /api/auth/forgot-password " +
			"/api/auth/reset-password /api/auth/resend-verification /api/auth/verify-email /api/captcha"},
	{"account", "The signed-in user's own account.", "/api/auth"},
	{"my-organizations", "The organisations of which the signed-in user is a member.", "/api/orgs"},

	{"users", "Admin API: users, with their roles, sessions and linked accounts.", "/api/admin/users"},
	{"invitations", "Admin API: invitations to create an account.", "/api/admin/invitations"},
	{"roles", "Admin API: roles and their permissions.", "/api/admin/roles"},
	{"organizations", "Admin API: organisations, with their members, invitations and roles.",
		"/api/admin/orgs /api/admin/org-roles"},
	{"clients", "Admin API: OAuth clients, SAML apps and the descriptions of scopes.",
		"/api/admin/clients /api/admin/scopes"},
	{"registrations", "Admin API: clients that registered themselves.",
		"/api/admin/registrations /api/admin/initial-tokens"},
	{"upstreams", "Admin API: identity providers and directories.", "/api/admin/upstreams"},
	{"scim", "Admin API: SCIM connections.", "/api/admin/scim"},
	{"webhooks", "Admin API: webhooks, their events and their deliveries.", "/api/admin/webhooks"},
	{"keys", "Admin API: signing keys and SAML certificates.", "/api/admin/keys /api/admin/saml"},
	{"audit", "Admin API: the audit log.", "/api/admin/audit"},

	{"oauth", "The OAuth 2 and OpenID Connect endpoints.", "/oauth2 /.well-known"},
	{"federation", "What identity providers and SAML apps call.", "/login /saml"},
	{"forward-auth", "The check that a reverse proxy makes for each request.", "/forward-auth"},
}

func (e endpoint) tag() tag {
	if e.isCompat() {
		return tag{"compat-" + e.group.Name, "Compatibility routes of the " + e.group.Name + " API."}
	}
	for _, subject := range subjects {
		for prefix := range strings.FieldsSeq(subject.paths) {
			if strings.HasPrefix(e.declaredPath()+"/", prefix+"/") {
				return tag{subject.name, subject.description}
			}
		}
	}
	if rest, found := strings.CutPrefix(e.Path, "/api/admin/"); found {
		name, _, _ := strings.Cut(rest, "/")
		return tag{name, "Admin API: " + strings.ReplaceAll(name, "-", " ") + "."}
	}
	return tag{"system", "The server's health, metrics and description."}
}
