package view

import (
	"time"

	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/storage"
)

type APIKey struct {
	ID         string     `json:"id"`
	Key        string     `json:"key,omitzero" doc:"Shown only once, when it is created."`
	Hint       string     `json:"hint" doc:"The first characters of the key."`
	Name       string     `json:"name"`
	API        string     `json:"api" doc:"The API's client ID."`
	Scopes     []string   `json:"scopes"`
	UserID     int64      `json:"user_id,omitzero" doc:"The key's user, or the member who made an organisation's key."`
	OrgID      string     `json:"org_id,omitzero" doc:"Present if the key belongs to an organisation."`
	CreatedAt  time.Time  `json:"created_at"`
	ExpiresAt  time.Time  `json:"expires_at"`
	LastUsedAt *time.Time `json:"last_used_at" doc:"To within 5 minutes."`
}

type APIKeys struct {
	APIKeys []APIKey `json:"api_keys" doc:"Newest first."`
}

func OfAPIKey(k *storage.APIKey) APIKey {
	return APIKey{
		ID: k.ID, Hint: k.Hint, Name: k.Name, API: k.ClientID, Scopes: k.Scopes, UserID: k.UserID, OrgID: k.OrgID,
		CreatedAt: k.CreatedAt.WholeSeconds(), ExpiresAt: k.ExpiresAt.WholeSeconds(),
		LastUsedAt: atOrNull(k.LastUsedAt),
	}
}

func OfNewAPIKey(created apikey.Created) APIKey {
	shown := OfAPIKey(created.APIKey)
	shown.Key = created.Text
	return shown
}
