package view

import (
	"time"

	"github.com/latchkey/latchkey/storage"
)

// Event is an entry of the audit log.
type Event struct {
	ID        int64     `json:"id"`
	CreatedAt time.Time `json:"created_at"`
	Action    string    `json:"action"`
	ActorID   int64     `json:"actor_id,omitzero" doc:"The logged-in user who acted. The command line has no actor and no address."`
	UserID    int64     `json:"user_id,omitzero" doc:"The user whom it concerns."`
	ClientID  string    `json:"client_id,omitzero"`
	Detail    string    `json:"detail,omitzero"`
	Address   string    `json:"address,omitzero"`
	RequestID string    `json:"request_id,omitzero"`
}

// OfEvent shows an event.
func OfEvent(e *storage.AuditEvent) Event {
	return Event{
		ID: e.ID, CreatedAt: e.CreatedAt.WholeSeconds(), Action: e.Action, ActorID: e.ActorID, UserID: e.UserID,
		ClientID: e.ClientID, Detail: e.Detail, Address: e.Address, RequestID: e.RequestID,
	}
}
