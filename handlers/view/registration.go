package view

import (
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/storage"
)

// Registration is a client that registered itself.
type Registration struct {
	Handle   string `json:"handle" doc:"Identifies the registration in a URL path."`
	ClientID string `json:"client_id"`
	client.Metadata
	Blocked   bool       `json:"blocked"`
	CreatedAt time.Time  `json:"created_at"`
	UsedAt    *time.Time `json:"first_used_at" doc:"When a user first consented to the client."`
	ExpiresAt *time.Time `json:"expires_at" doc:"Null once the client has been used or blocked."`
}

func OfRegistration(row *storage.Registration) Registration {
	metadata, _ := client.MetadataOf(row) // List it even if it is unreadable, so that it can be deleted.
	shown := Registration{
		Handle: row.Handle, ClientID: row.ClientID, Metadata: metadata, Blocked: row.Blocked,
		CreatedAt: row.CreatedAt.WholeSeconds(), UsedAt: atOrNull(row.UsedAt),
	}
	if row.ExpiresAt != storage.Never {
		shown.ExpiresAt = atOrNull(row.ExpiresAt)
	}
	return shown
}

// State is blocked, used or unused.
func (r Registration) State() string {
	switch {
	case r.Blocked:
		return "blocked"
	case r.UsedAt != nil:
		return "used"
	}
	return "unused"
}
