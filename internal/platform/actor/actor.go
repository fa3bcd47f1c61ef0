// Package actor identifies who performs an action, for permission checks and the audit log.
package actor

import (
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// Type is the kind of an actor, as the audit log shows it.
type Type string

const (
	TypeUser        Type = "user"
	TypeClient      Type = "client"
	TypeUpstream    Type = "upstream"
	TypeSCIM        Type = "scim"
	TypeSetupLink   Type = "setup_link"
	TypeCommandLine Type = "command_line"
	TypeServer      Type = "server"
)

// Actor is whoever causes a change. The zero value is an anonymous caller, who has no permission.
type Actor struct {
	kind        Type
	userID      int64
	name        string
	permissions []string
	// version is the permissions version at which permissions were read, or 0 if that is not known.
	version int64
	// impersonator is set if someone else is signed in as the user.
	impersonator *Actor
}

// CommandLine and Server have every permission, because they can write to the database anyway.
var (
	// CommandLine is the operator who runs a latchkey command.
	CommandLine = Actor{kind: TypeCommandLine}
	// Server is the server acting on its own: at start-up, or in a background job.
	Server = Actor{kind: TypeServer}
)

// User returns a signed-in user, with the permissions that their roles had when the request began.
func User(id int64, permissions []string) Actor {
	return Actor{kind: TypeUser, userID: id, permissions: permissions}
}

// AtVersion records the permissions version at which a user's permissions were read.
func (a Actor) AtVersion(version int64) Actor {
	a.version = version
	return a
}

// ImpersonatedBy returns the user as someone else acts for them. They then have no server permissions.
func (a Actor) ImpersonatedBy(other Actor) Actor {
	return Actor{kind: a.kind, userID: a.userID, impersonator: &other}
}

// Responsible returns the impersonator if there is one, and otherwise the actor.
func (a Actor) Responsible() Actor {
	if a.impersonator != nil {
		return *a.impersonator
	}
	return a
}

// ErrImpersonated refuses what only the user may do.
var ErrImpersonated = refusal.Of(refusal.Forbidden, i18n.T("error.impersonating"))

// RequireSelf refuses an impersonated user.
func (a Actor) RequireSelf() error {
	if a.impersonator != nil {
		return ErrImpersonated
	}
	return nil
}

// Subject returns the sub claim of a user or a client. A client's ID is never all digits.
func (a Actor) Subject() string {
	if a.kind == TypeUser {
		return strconv.FormatInt(a.userID, 10)
	}
	return a.ClientID()
}

// IsAtVersion reports whether the actor's permissions are known to be those of the given permissions version.
func (a Actor) IsAtVersion(version int64) bool { return a.version != 0 && a.version == version }

// Client returns an authenticated OAuth client. It has permissions only in the admin API.
func Client(id string, permissions ...string) Actor {
	return Actor{kind: TypeClient, name: id, permissions: permissions}
}

// Upstream returns an identity provider or directory whose response is being applied to an account.
func Upstream(id string) Actor { return Actor{kind: TypeUpstream, name: id} }

// SCIM returns the provider that holds a SCIM connection's token.
func SCIM(connectionID string) Actor { return Actor{kind: TypeSCIM, name: connectionID} }

// SetupLink returns whoever holds a valid set-up link of an organisation.
func SetupLink(orgID string) Actor { return Actor{kind: TypeSetupLink, name: orgID} }

// Type returns "" for an anonymous caller.
func (a Actor) Type() Type { return a.kind }

func (a Actor) UserID() (id int64, isUser bool) { return a.userID, a.kind == TypeUser }

// ClientID returns "" unless the actor is a client.
func (a Actor) ClientID() string {
	if a.kind != TypeClient {
		return ""
	}
	return a.name
}

// Name returns the ID of a client, an upstream, a SCIM connection or a set-up link's organisation, or else "".
func (a Actor) Name() string { return a.name }

func (a Actor) Has(permission string) bool {
	return a.kind == TypeCommandLine || a.kind == TypeServer || slices.Contains(a.permissions, permission)
}
