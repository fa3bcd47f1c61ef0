package api

import (
	"math"
	"time"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
)

// APIKeyRequest describes a new API key.
type APIKeyRequest struct {
	API       string   `json:"api" doc:"The client ID of an API that accepts keys."`
	Name      string   `json:"name,omitzero" doc:"Up to 100 characters."`
	Scopes    []string `json:"scopes,omitzero" doc:"Some of the API's scopes. The default is none."`
	ExpiresIn *int64   `json:"expires_in,omitzero" doc:"The key's lifetime in seconds, up to 10 years. The default is 90 days."`
}

func (in APIKeyRequest) Request() apikey.Request {
	request := apikey.Request{API: in.API, Name: in.Name, Scopes: in.Scopes}
	if in.ExpiresIn != nil { // The bounds keep an absurd number from overflowing into a valid one.
		request.Lifetime = new(time.Duration(min(max(*in.ExpiresIn, 0), math.MaxInt32)) * time.Second)
	}
	return request
}

// ReplyAPIKey answers a request that has made a key.
func ReplyAPIKey(created apikey.Created, err error) (out Envelope[view.APIKey], _ error) {
	if err != nil {
		return out, err
	}
	return Reply("Keep the key now: it cannot be shown again", view.OfNewAPIKey(created)), nil
}

// ListAPIKeys answers a request for an owner's keys.
func (o *Operations) ListAPIKeys(c *web.Call, owner apikey.Owner) (Envelope[view.APIKeys], error) {
	keys, err := o.APIKeys.List(c.Context(), owner)
	return Reply("", view.APIKeys{APIKeys: view.Map(keys, view.OfAPIKey)}), err
}
