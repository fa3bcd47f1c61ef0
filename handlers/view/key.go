package view

import (
	"time"

	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// Key describes a signing key's state, without the key material.
type Key struct {
	ID          string     `json:"kid"`
	Algorithm   string     `json:"algorithm" doc:"HS256 keys authenticate refresh tokens and are not published."`
	State       string     `json:"state" enum:"pending active retired"`
	CreatedAt   time.Time  `json:"created_at"`
	ActivatesAt *time.Time `json:"activates_at" doc:"When a pending key will start to sign."`
	ActivatedAt *time.Time `json:"activated_at"`
	RetiredAt   *time.Time `json:"retired_at"`
	RemovedAt   *time.Time `json:"removes_at" doc:"When a retired key will be deleted."`
}

// OfKeys returns the views of the keys. The rotation period decides when a pending key becomes active.
func OfKeys(stored []*storage.Key, period time.Duration) []Key {
	return Map(stored, func(k *storage.Key) Key {
		return Key{
			ID: k.ID, Algorithm: k.Algorithm, State: string(k.State), CreatedAt: k.CreatedAt.WholeSeconds(),
			ActivatesAt: atOrNull(keys.ActivationTime(stored, k, period)), ActivatedAt: atOrNull(k.ActivatedAt),
			RetiredAt: atOrNull(k.RetiredAt), RemovedAt: atOrNull(keys.RemovalTime(k)),
		}
	})
}
