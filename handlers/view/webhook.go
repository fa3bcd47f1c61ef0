package view

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/storage"
)

// Webhook is a URL that is told of events.
type Webhook struct {
	ID       string   `json:"id"`
	URL      string   `json:"url"`
	Events   []string `json:"events" doc:"With none, it gets all."`
	Disabled bool     `json:"disabled"`
	Secret   string   `json:"secret,omitzero" doc:"Shown once, when it is made."`
}

// OfWebhook shows a webhook.
func OfWebhook(s *webhook.Settings) Webhook { return Webhook(*s) }

// Delivery is one event for one webhook.
type Delivery struct {
	ID        string         `json:"id" doc:"The header webhook-id."`
	Type      string         `json:"type"`
	State     string         `json:"state" enum:"pending delivered failed"`
	Tries     int64          `json:"tries"`
	Result    string         `json:"result" doc:"The last try's status or error."`
	CreatedAt time.Time      `json:"created_at"`
	TriedAt   *time.Time     `json:"tried_at"`
	NextTryAt *time.Time     `json:"next_try_at"`
	Payload   jsontext.Value `json:"payload"`
}

// OfDelivery shows a delivery.
func OfDelivery(d *storage.WebhookDelivery) Delivery {
	shown := Delivery{
		ID: d.ID, Type: d.Type, State: string(d.State()), Tries: d.Tries, Result: d.Result,
		CreatedAt: d.CreatedAt.WholeSeconds(), TriedAt: atOrNull(d.TriedAt), Payload: jsontext.Value(d.Payload),
	}
	if !d.Delivered {
		shown.NextTryAt = atOrNull(d.DueAt)
	}
	return shown
}

// Retried counts the deliveries that were queued again.
type Retried struct {
	Retried int `json:"retried"`
}
