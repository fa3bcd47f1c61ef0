package webhook

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// retryBatch keeps each transaction of a retry short.
const retryBatch = 200

var deliveryPattern = regexp.MustCompile(`^msg_[0-9a-f]{32}$`)

// Deliveries returns a page of a webhook's deliveries, newest first, and the value of Before for the next page.
func (r *Registry) Deliveries(
	ctx context.Context, filter storage.DeliveryFilter,
) ([]*storage.WebhookDelivery, string, error) {
	var problems refusal.Fields
	problems.Between("limit", "Limit", int64(filter.Limit), 1, storage.MaxPage)
	if filter.State != "" && !slices.Contains(storage.DeliveryStates, filter.State) {
		problems.Add("state", "State must be pending, delivered or failed")
	}
	if filter.Before != "" && !deliveryPattern.MatchString(filter.Before) {
		problems.Add("before", "Before must be the id of a delivery")
	}
	if _, err := find(ctx, r.DB.Handle, filter.WebhookID); err != nil || len(problems) > 0 {
		return nil, "", cmp.Or(err, problems.Err())
	}
	return r.DB.WebhookDeliveries().List(ctx, filter)
}

func (r *Registry) Delivery(ctx context.Context, webhookID, id string) (*storage.WebhookDelivery, error) {
	unknown := refusal.New(refusal.NotFound, "The webhook has no delivery "+refusal.Quote(id))
	if !option.IsID(webhookID) || !deliveryPattern.MatchString(id) {
		return nil, unknown
	}
	found, err := r.DB.WebhookDeliveries().ByID(ctx, webhookID, id)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, unknown
	}
	return found, err
}

// Failures returns the latest failed delivery of each failing webhook, by the webhook's ID. An enabled webhook is
// failing from a failed attempt until the next successful one.
func (r *Registry) Failures(
	ctx context.Context, hooks ...*storage.Webhook,
) (map[string]*storage.WebhookDelivery, error) {
	failures := map[string]*storage.WebhookDelivery{}
	for _, hook := range hooks {
		if hook.Disabled {
			continue
		}
		if failed, err := r.DB.WebhookDeliveries().LatestFailure(ctx, hook.ID); err == nil {
			failures[hook.ID] = failed
		} else if !errors.Is(err, storage.ErrNotFound) {
			return nil, err
		}
	}
	return failures, nil
}

// Retry queues one delivery again, or every undelivered one if deliveryID is "". Each is tried at once, and then for
// another day. Retry returns how many it queued.
func (r *Registry) Retry(ctx context.Context, by actor.Actor, webhookID, deliveryID string) (count int, err error) {
	if deliveryID != "" {
		if _, err := r.Delivery(ctx, webhookID, deliveryID); err != nil {
			return 0, err
		}
		return 1, r.requeue(ctx, by, webhookID, []string{deliveryID}, webhookID+" "+deliveryID)
	}
	// Pending deliveries go first, because requeuing a failed one makes it pending, and it would be counted twice.
	for _, state := range []storage.DeliveryState{storage.DeliveryPending, storage.DeliveryFailed} {
		filter := storage.DeliveryFilter{WebhookID: webhookID, State: state, Limit: retryBatch}
		for more := true; more; more = filter.Before != "" {
			var page []*storage.WebhookDelivery
			if page, filter.Before, err = r.DB.WebhookDeliveries().List(ctx, filter); err != nil {
				return count, err
			}
			ids := make([]string, len(page))
			for i, delivery := range page {
				ids[i] = delivery.ID
			}
			if err := r.requeue(ctx, by, webhookID, ids, ""); err != nil {
				return count, err
			}
			count += len(ids)
		}
	}
	return count, r.requeue(ctx, by, webhookID, nil, webhookID+" all")
}

// requeue queues the deliveries again. If detail is not "", it also records an audit event.
func (r *Registry) requeue(ctx context.Context, by actor.Actor, webhookID string, ids []string, detail string) error {
	return r.change(ctx, by, func(ctx context.Context, tx storage.Handle) error {
		hook, err := find(ctx, tx, webhookID)
		if err != nil {
			return err
		}
		if hook.Disabled {
			return refusal.New(refusal.Conflict,
				"The webhook is disabled. Enable it first, as with `latchkey webhook edit "+hook.ID+" --disabled=false`")
		}
		if len(ids) > 0 {
			err = tx.WebhookDeliveries().Reopen(ctx, ids, storage.Now().Add(audit.DeliveryRetention))
		}
		for i := 0; err == nil && i < len(ids); i++ {
			err = audit.Enqueue(ctx, tx, webhookID, ids[i])
		}
		if err != nil || detail == "" {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.WebhookRetried, Detail: detail})
	})
}

type TestResult struct {
	OK     bool   `json:"ok"`
	Result string `json:"result"`
}

// Test posts one event of the type webhook.test, without retries, and waits for the response.
func (r *Registry) Test(ctx context.Context, by actor.Actor, id string) (TestResult, error) {
	if err := role.Require(by, role.ToManageWebhooks...); err != nil {
		return TestResult{}, err
	}
	hook, err := find(ctx, r.DB.Handle, id)
	if err != nil {
		return TestResult{}, err
	}
	delivery, err := audit.NewDelivery(id,
		audit.Payload{Type: audit.PayloadType(audit.WebhookTest), Timestamp: time.Now().UTC()})
	if err != nil {
		return TestResult{}, err
	}
	client := newHTTPClient()
	defer client.CloseIdleConnections()
	result := post(ctx, client, r.Vault, hook, delivery)
	return TestResult{OK: result.succeeded(), Result: result.String()}, nil
}
