// Package actor says who is acting. Permission checks and the audit log take an Actor.
package actor

import "slices"

// Type is the kind of an actor, as the audit log shows it.
type Type string

// The types of actor.
const (
	TypeUser        Type = "user"
	TypeClient      Type = "client"
	TypeUpstream    Type = "upstream"
	TypeCommandLine Type = "command_line"
	TypeServer      Type = "server"
)

// Actor is whoever causes a change. The zero value is an anonymous caller, who has no permission.
type Actor struct {
	kind        Type
	userID      int64
	name        string
	permissions []string
}

// These two have every permission, because they can write to the database anyway.
var (
	// CommandLine is the operator who runs a latchkey command.
	CommandLine = Actor{kind: TypeCommandLine}
	// Server is the server acting on its own: at start-up, or in a background job.
	Server = Actor{kind: TypeServer}
)

// User is a signed-in user, with the permissions that their roles gave when the request began.
func User(id int64, permissions []string) Actor {
	return Actor{kind: TypeUser, userID: id, permissions: permissions}
}

// Client is an OAuth client that has authenticated.
func Client(id string) Actor { return Actor{kind: TypeClient, name: id} }

// Upstream is a provider or directory whose answer is being applied to an account.
func Upstream(id string) Actor { return Actor{kind: TypeUpstream, name: id} }

// Type is "" for an anonymous caller.
func (a Actor) Type() Type { return a.kind }

// UserID returns the id of an actor who is a user.
func (a Actor) UserID() (id int64, isUser bool) { return a.userID, a.kind == TypeUser }

// Name is the id of a client or an upstream, and "" for any other actor.
func (a Actor) Name() string { return a.name }

// Has reports whether the actor has a permission.
func (a Actor) Has(permission string) bool {
	return a.kind == TypeCommandLine || a.kind == TypeServer || slices.Contains(a.permissions, permission)
}
