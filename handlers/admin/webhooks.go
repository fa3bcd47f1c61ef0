package admin

import (
	"cmp"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) webhookRoutes() []web.Route {
	const ok = http.StatusOK
	create := web.JSON("POST /api/admin/webhooks", "Add a webhook", http.StatusCreated, a.createWebhook).
		WithErrors(http.StatusConflict)
	create.Callback = reflect.TypeFor[audit.Payload]()
	return a.require(role.ToManageWebhooks,
		web.JSON("GET /api/admin/webhooks", "List the webhooks", ok, a.listWebhooks),
		create,
		web.JSON("GET /api/admin/webhooks/{id}", "Get a webhook", ok, a.getWebhook),
		web.JSON("PATCH /api/admin/webhooks/{id}", "Edit a webhook", ok, a.updateWebhook),
		web.JSON("DELETE /api/admin/webhooks/{id}", "Delete a webhook and its deliveries", ok, a.deleteWebhook),
		web.JSON("POST /api/admin/webhooks/{id}/rotate-secret", "Give a webhook a new secret", ok,
			a.rotateWebhookSecret),
		web.JSON("POST /api/admin/webhooks/{id}/test", "Post a test event, and report the response", ok, a.testWebhook),
		web.JSON("GET /api/admin/webhooks/{id}/deliveries", "List a webhook's deliveries", ok, a.listDeliveries),
		web.JSON("POST /api/admin/webhooks/{id}/retry", "Send deliveries again", ok, a.retryDeliveries).
			WithErrors(http.StatusConflict),
	)
}

type (
	webhookResponse = api.Envelope[view.Webhook]
	webhookInput    = view.Input[storage.Webhook]
)

func replyWebhook(hook *storage.Webhook, err error) (webhookResponse, error) {
	if err != nil {
		return webhookResponse{}, err
	}
	return api.Reply(webhook.Hint(hook), view.OfWebhook(hook)), nil
}

type webhookList struct {
	Webhooks []view.Webhook `json:"webhooks"`
}

func (a *API) listWebhooks(c *web.Call, _ web.None) (api.Envelope[webhookList], error) {
	all, err := a.Webhooks.List(c.Context())
	if err != nil {
		return api.Envelope[webhookList]{}, err
	}
	failures, err := a.Webhooks.Failures(c.Context(), all...)
	return api.Reply("", webhookList{view.OfWebhooks(all, failures)}), err
}

func (a *API) createWebhook(c *web.Call, in webhookInput) (webhookResponse, error) {
	return replyWebhook(a.Webhooks.Create(c.Context(), c.Principal.Actor(), in.Values))
}

func (a *API) getWebhook(c *web.Call, _ web.None) (webhookResponse, error) {
	response, err := replyWebhook(a.Webhooks.Get(c.Context(), c.PathValue("id")))
	if err != nil {
		return response, err
	}
	hook := response.Data.Stored
	failures, err := a.Webhooks.Failures(c.Context(), hook)
	response.Data = view.OfWebhooks([]*storage.Webhook{hook}, failures)[0]
	return response, err
}

func (a *API) updateWebhook(c *web.Call, in webhookInput) (webhookResponse, error) {
	return a.changeWebhook(c, func(id string) (*storage.Webhook, error) {
		return a.Webhooks.Update(c.Context(), c.Principal.Actor(), id, in.Values)
	})
}

// changeWebhook makes a change that may replace the secret. The response's message says if that has ended an overlap.
func (a *API) changeWebhook(c *web.Call, change func(id string) (*storage.Webhook, error)) (webhookResponse, error) {
	before, err := a.Webhooks.Get(c.Context(), c.PathValue("id"))
	if err != nil {
		return webhookResponse{}, err
	}
	response, err := replyWebhook(change(before.ID))
	if err == nil {
		ended := view.OverlapEnded(before.OldUntil, response.Data.Stored.OldUntil)
		response.Message = strings.TrimSpace(ended + " " + response.Message)
	}
	return response, err
}

func (a *API) deleteWebhook(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("Webhook deleted"), a.Webhooks.Delete(c.Context(), c.Principal.Actor(), c.PathValue("id"))
}

type webhookRotation struct {
	Overlap *int64 `json:"overlap,omitzero" doc:"Seconds for which requests are also signed with the old secret; the default is a day."`
}

func (a *API) rotateWebhookSecret(c *web.Call, in webhookRotation) (webhookResponse, error) {
	return a.changeWebhook(c, func(id string) (*storage.Webhook, error) {
		return a.Webhooks.RotateSecret(c.Context(), c.Principal.Actor(), id, overlapOrDefault(in.Overlap))
	})
}

func (a *API) testWebhook(c *web.Call, _ web.None) (api.Envelope[webhook.TestResult], error) {
	result, err := a.Webhooks.Test(c.Context(), c.Principal.Actor(), c.PathValue("id"))
	return api.Reply("", result), err
}

type deliveryQuery struct {
	State  string `json:"state,omitzero" enum:"pending delivered failed"`
	Before string `json:"before,omitzero" doc:"The value of next from the previous page."`
	Limit  int    `json:"limit,omitzero" doc:"The default is 50."`
}

type deliveryList struct {
	Deliveries []view.Delivery `json:"deliveries"`
	Next       string          `json:"next,omitzero"`
}

func (a *API) listDeliveries(c *web.Call, in deliveryQuery) (api.Envelope[deliveryList], error) {
	page, next, err := a.Webhooks.Deliveries(c.Context(), storage.DeliveryFilter{
		WebhookID: c.PathValue("id"), State: storage.DeliveryState(in.State), Before: in.Before,
		Limit: cmp.Or(in.Limit, 50),
	})
	return api.Reply("", deliveryList{view.Map(page, view.OfDelivery), next}), err
}

type retryInput struct {
	Delivery string `json:"delivery,omitzero" empty:"ignored" doc:"The ID of one delivery. By default every undelivered one is sent again."`
}

func (a *API) retryDeliveries(c *web.Call, in retryInput) (api.Envelope[view.Retried], error) {
	count, err := a.Webhooks.Retry(c.Context(), c.Principal.Actor(), c.PathValue("id"), in.Delivery)
	return api.Reply("", view.Retried{Retried: count}), err
}

func overlapOrDefault(given *int64) time.Duration {
	if given == nil {
		return rotation.DefaultOverlap
	}
	return seconds(*given)
}
