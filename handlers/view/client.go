// Package view is how stored things are shown, in the APIs and under the
// command line's --json alike. It shows no hash and no key.
package view

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/storage"
)

// Client is an OAuth client.
type Client struct {
	ID           string   `json:"client_id"`
	Secret       string   `json:"client_secret,omitzero" doc:"Shown once, when it is made."`
	Type         string   `json:"type,omitzero"`
	Name         string   `json:"name"`
	Public       bool     `json:"public"`
	Trusted      bool     `json:"trusted"`
	Grants       []string `json:"grants"`
	Scopes       []string `json:"scopes"`
	Audiences    []string `json:"audiences"`
	RedirectURIs []string `json:"redirect_uris"`

	PostLogoutURIs       []string       `json:"post_logout_redirect_uris"`
	BackchannelLogoutURI string         `json:"backchannel_logout_uri"`
	JWKS                 jsontext.Value `json:"jwks,omitzero"`
	PKCEOptional         bool           `json:"pkce_optional"`
	Offline              bool           `json:"offline"`

	RefreshGrace       *int64     `json:"refresh_grace" doc:"Seconds; null follows the server's setting."`
	OldSecretExpiresAt *time.Time `json:"old_secret_expires_at"`
	CreatedAt          time.Time  `json:"created_at"`
	UpdatedAt          time.Time  `json:"updated_at"`
}

// OfClient shows a client, with its secret if that was just made.
func OfClient(c *storage.Client, secret string) Client {
	shown := Client{
		Type: c.Type, Offline: c.Offline,
		ID: c.ID, Secret: secret, Name: c.Name, Public: c.Public, Trusted: c.Trusted,
		Grants: c.Grants, Scopes: c.Scopes, Audiences: c.Audiences, RedirectURIs: c.RedirectURIs,
		PostLogoutURIs: c.PostLogoutURIs, BackchannelLogoutURI: c.BackchannelLogoutURI, PKCEOptional: c.PKCEOptional,
		CreatedAt: c.CreatedAt.WholeSeconds(), UpdatedAt: c.UpdatedAt.WholeSeconds(),
	}
	if c.JWKS != "" {
		shown.JWKS = jsontext.Value(c.JWKS)
	}
	if c.RefreshGrace != nil {
		shown.RefreshGrace = new(int64(c.RefreshGrace.Duration().Seconds()))
	}
	if c.OldSecretExpiresAt > storage.Now() {
		shown.OldSecretExpiresAt = atOrNull(c.OldSecretExpiresAt)
	}
	return shown
}

// OfClients shows clients without their secrets.
func OfClients(clients []*storage.Client) []Client {
	return All(clients, func(c *storage.Client) Client { return OfClient(c, "") })
}

// All shows each of the items.
func All[Stored, Shown any](items []Stored, show func(Stored) Shown) []Shown {
	shown := make([]Shown, len(items))
	for i, item := range items {
		shown[i] = show(item)
	}
	return shown
}

func atOrNull(instant storage.Instant) *time.Time {
	if instant == 0 {
		return nil
	}
	return new(instant.WholeSeconds())
}
