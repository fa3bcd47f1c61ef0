package view

import (
	"time"

	"github.com/latchkey/latchkey/storage"
)

// Passkey is a passkey without its key.
type Passkey struct {
	ID         string     `json:"id"`
	Name       string     `json:"name"`
	CreatedAt  time.Time  `json:"created_at"`
	LastUsedAt *time.Time `json:"last_used_at"`
}

func OfPasskey(p *storage.Passkey) Passkey {
	return Passkey{ID: p.ID, Name: p.Name, CreatedAt: p.CreatedAt.WholeSeconds(), LastUsedAt: atOrNull(p.LastUsedAt)}
}
