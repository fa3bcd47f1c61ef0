package audit

import (
	"cmp"
	"context"
	"encoding/hex"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/storage"
)

const (
	// DeliveryKind is the outbox kind of webhook deliveries.
	DeliveryKind = "webhook"
	// deliveryTTL is how long a delivery is retried: a day, plus the longest backoff.
	deliveryTTL = 25 * time.Hour
	// DeliveryRetention is how long an operator can view a delivery and retry it.
	DeliveryRetention = 7 * 24 * time.Hour

	// WebhookTest is the payload type of a test delivery. It never appears in the audit log.
	WebhookTest Action = "webhook.test"
)

// Payload is the body of a webhook request.
type Payload struct {
	Type      PayloadType `json:"type"`
	Timestamp time.Time   `json:"timestamp" doc:"When it happened."`
	Data      PayloadData `json:"data"`
}

type PayloadType Action

// Values lists the types, for the OpenAPI document.
func (PayloadType) Values() (types []string) {
	for _, action := range Actions {
		types = append(types, string(action))
	}
	return append(types, string(WebhookTest))
}

type PayloadData struct {
	User      *PayloadUser `json:"user,omitzero" doc:"Whom it is about, after the change. A deleted user is as they last were."`
	ActorID   int64        `json:"actor_id,omitzero" doc:"The signed-in user who did it."`
	ActorType string       `json:"actor_type,omitzero" enum:"user client upstream scim setup_link command_line server" doc:"Absent for an anonymous caller."`
	ActorName string       `json:"actor_name,omitzero" doc:"The id of the client, upstream or SCIM connection that acted."`
	ClientID  string       `json:"client_id,omitzero"`
	OrgID     string       `json:"org_id,omitzero" doc:"The ID of the organisation that it is about."`
	Detail    string       `json:"detail,omitzero" doc:"As in the audit log."`
	Address   string       `json:"address,omitzero" doc:"The caller's IP address."`
	RequestID string       `json:"request_id,omitzero"`
}

// PayloadUser is a user without secrets. It omits the attributes, because an import may have put anything in them.
type PayloadUser struct {
	ID            int64     `json:"id"`
	UUID          string    `json:"uuid"`
	Email         string    `json:"email"`
	EmailVerified bool      `json:"email_verified"`
	Username      string    `json:"username,omitzero"`
	Name          string    `json:"name"`
	GivenName     string    `json:"given_name,omitzero"`
	FamilyName    string    `json:"family_name,omitzero"`
	Phone         string    `json:"phone,omitzero"`
	Avatar        string    `json:"avatar,omitzero"`
	Locale        string    `json:"locale,omitzero"`
	Roles         []string  `json:"roles"`
	Disabled      bool      `json:"disabled"`
	CreatedAt     time.Time `json:"created_at"`
	storage.UserMetadata[string]
	storage.TermsAcceptance
}

// Delivery is the outbox message for a webhook. Its payload is in the storage.WebhookDelivery with the same ID.
type Delivery struct {
	WebhookID string `json:"webhook"`
}

func (d Delivery) Destination() outbox.Destination { return outbox.Destination{Group: d.WebhookID} }

// NewDelivery returns an unsaved delivery.
func NewDelivery(webhookID string, payload Payload) (*storage.WebhookDelivery, error) {
	// Invalid UTF-8 must not fail the audited change.
	body, err := json.Marshal(payload, jsontext.AllowInvalidUTF8(true))
	id, now := uuid.Must(uuid.NewV7()), storage.Now()
	return &storage.WebhookDelivery{
		ID: "msg_" + hex.EncodeToString(id[:]), WebhookID: webhookID, Type: string(payload.Type), Payload: string(body),
		CreatedAt: now, ExpiresAt: now.Add(DeliveryRetention),
	}, err
}

// Enqueue adds a stored delivery to the outbox, with a new TTL.
func Enqueue(ctx context.Context, tx storage.Handle, webhookID, deliveryID string) error {
	return enqueueAll(ctx, tx, &storage.WebhookDelivery{ID: deliveryID, WebhookID: webhookID})
}

func enqueueAll(ctx context.Context, tx storage.Handle, deliveries ...*storage.WebhookDelivery) error {
	messages := make([]outbox.Entry[Delivery], len(deliveries))
	for i, delivery := range deliveries {
		messages[i] = outbox.Entry[Delivery]{ID: delivery.ID, Message: Delivery{WebhookID: delivery.WebhookID}}
	}
	queue := outbox.Queue[Delivery]{Kind: DeliveryKind}
	return queue.AddAll(ctx, tx, deliveryTTL, messages...)
}

// webhookEvent is an event with the webhooks that subscribe to it.
type webhookEvent struct {
	*storage.AuditEvent
	deleted *storage.User
	hooks   []storage.Webhook
}

// publish queues the webhook deliveries for any number of events in three statements.
func publish(ctx context.Context, tx storage.Handle, events []webhookEvent) error {
	userIDs := make([]int64, len(events))
	for i, event := range events {
		userIDs[i] = event.UserID
	}
	users, err := tx.Users().ByIDs(ctx, userIDs)
	if err != nil {
		return err
	}
	var deliveries []*storage.WebhookDelivery
	for _, event := range events {
		payload := Payload{Type: PayloadType(event.Action), Timestamp: event.CreatedAt.Time().UTC(), Data: PayloadData{
			User:    PayloadUserOf(cmp.Or(event.deleted, users[event.UserID])),
			ActorID: event.ActorID, ActorType: event.ActorType, ActorName: event.ActorName,
			ClientID: event.ClientID, OrgID: event.OrgID, Detail: event.Detail,
			Address: event.Address, RequestID: event.RequestID,
		}}
		for _, hook := range event.hooks {
			delivery, err := NewDelivery(hook.ID, payload)
			if err != nil {
				return err
			}
			deliveries = append(deliveries, delivery)
		}
	}
	if err := tx.WebhookDeliveries().Insert(ctx, deliveries...); err != nil {
		return err
	}
	return enqueueAll(ctx, tx, deliveries...)
}

// PayloadUserOf returns nil for nil.
func PayloadUserOf(u *storage.User) *PayloadUser {
	if u == nil {
		return nil
	}
	return &PayloadUser{
		ID: u.ID, UUID: u.UUID, UserMetadata: u.UserMetadata, Email: u.Email, EmailVerified: u.EmailVerified,
		Username: u.Username, Name: u.Name, GivenName: u.GivenName, FamilyName: u.FamilyName, Phone: u.Phone,
		Avatar: u.Avatar, Roles: u.Roles, Disabled: u.Disabled, CreatedAt: u.CreatedAt.WholeSeconds(),
		Locale: u.Locale, TermsAcceptance: u.TermsAcceptance(),
	}
}
