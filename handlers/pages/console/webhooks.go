package console

import (
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	webhooksLink = link{"Webhooks", home + "/webhooks"}
	webhooksPage = load("webhooks.html")
	webhookPage  = load("webhook.html")
)

const deliveriesPerPage = 25

func webhookLink(id string) link { return link{id, webhooksLink.Path + "/" + id} }

func listWebhooks(v *visit) error {
	all, err := v.console.Webhooks.List(v.Context())
	if err != nil {
		return err
	}
	return v.render(webhooksPage,
		screen{Title: "Webhooks", Lead: "Webhooks post events, such as new and changed users, to your URLs.",
			Body: all})
}

func showWebhook(v *visit) error {
	hook, err := v.console.Webhooks.Get(v.Context(), v.PathValue("id"))
	if err != nil {
		return err
	}
	filter := storage.DeliveryFilter{
		WebhookID: hook.ID, State: storage.DeliveryState(v.text("state")), Before: v.text("before"),
		Limit: deliveriesPerPage,
	}
	deliveries, next, err := v.console.Webhooks.Deliveries(v.Context(), filter)
	if err != nil {
		return err
	}
	path, pages := webhookLink(hook.ID).Path, paging{}
	first := path + "?state=" + string(filter.State)
	if filter.Before != "" {
		pages.First = first
	}
	if next != "" {
		pages.Next = first + "&before=" + next
	}
	body := struct {
		*storage.Webhook
		Rows       []optionRow
		Path       string
		State      storage.DeliveryState
		States     []storage.DeliveryState
		Deliveries []view.Delivery
		Paging     paging
	}{
		hook, optionRows(webhook.Options, hook), path, filter.State, storage.DeliveryStates,
		view.All(deliveries, view.OfDelivery), pages,
	}
	return v.render(webhookPage,
		screen{Title: hook.ID, Lead: webhook.Hint(hook), Trail: []link{webhooksLink}, Body: body})
}

func newWebhook(v *visit) (form, error) {
	fields := fieldsFor(webhook.Options, true)
	return form{
		screen:   screen{Title: "New webhook", Trail: []link{webhooksLink}},
		Template: optionsForm, Fields: fields, Button: "Add webhook",
		submit: func() (outcome, error) {
			hook, err := v.console.Webhooks.Create(v.Context(), v.actor(), fields.read(v))
			return outcome{Path: webhookLink(hook.ID).Path, Notice: "The webhook was added.", Secret: hook.Secret}, err
		},
	}, nil
}

// aboutWebhook loads the webhook that the path names, and passes it to the function that builds the form. If the path
// also names a delivery, that delivery must exist.
func aboutWebhook(describe func(*visit, *storage.Webhook) form) func(*visit) (form, error) {
	return func(v *visit) (form, error) {
		hook, err := v.console.Webhooks.Get(v.Context(), v.PathValue("id"))
		if id := v.PathValue("delivery"); err == nil && id != "" {
			_, err = v.console.Webhooks.Delivery(v.Context(), hook.ID, id)
		}
		if err != nil {
			return form{}, err
		}
		f := describe(v, hook)
		f.Trail = []link{webhooksLink, webhookLink(hook.ID)}
		return f, nil
	}
}

func editWebhook(v *visit, hook *storage.Webhook) form {
	fields := fieldsFor(webhook.Options, false)
	return form{
		screen: screen{Title: "Edit webhook"}, Template: optionsForm, Fields: fields, Initial: fields.valuesOf(hook),
		Button: "Save",
		submit: func() (outcome, error) {
			_, err := v.console.Webhooks.Update(v.Context(), v.actor(), hook.ID, fields.read(v))
			return outcome{Path: webhookLink(hook.ID).Path, Notice: "The webhook was saved."}, err
		},
	}
}

func testWebhook(v *visit, hook *storage.Webhook) form {
	return form{
		screen: screen{Title: "Send a test event?", Lead: "The event has the type webhook.test. It is not retried."},
		Button: "Send test event",
		submit: func() (outcome, error) {
			result, err := v.console.Webhooks.Test(v.Context(), v.actor(), hook.ID)
			if err == nil && !result.OK {
				err = refusal.New(refusal.Invalid, "The receiver did not take the event: "+result.Result)
			}
			return outcome{Path: webhookLink(hook.ID).Path, Notice: "The receiver answered " + result.Result + "."}, err
		},
	}
}

func rotateWebhookSecret(v *visit, hook *storage.Webhook) form {
	return form{
		screen: screen{Title: "Rotate the secret?",
			Lead: "The new secret is shown once. For a day, requests are also signed with the old secret."},
		Button: "Rotate secret",
		submit: func() (outcome, error) {
			rotated, err := v.console.Webhooks.RotateSecret(v.Context(), v.actor(), hook.ID, webhook.DefaultOverlap)
			if err != nil {
				return outcome{}, err
			}
			return outcome{Path: webhookLink(hook.ID).Path, Notice: "The secret was rotated.", Secret: rotated.Secret},
				nil
		},
	}
}

func retryDeliveries(v *visit, hook *storage.Webhook) form {
	id, title := v.PathValue("delivery"), "Send this delivery again?"
	if id == "" {
		title = "Send all undelivered events again?"
	}
	return form{
		screen: screen{Title: title, Lead: "Each is sent now with the same webhook-id, and retried for a day."},
		Button: "Send again",
		submit: func() (outcome, error) {
			count, err := v.console.Webhooks.Retry(v.Context(), v.actor(), hook.ID, id)
			return outcome{Path: webhookLink(hook.ID).Path, Notice: "Queued again: " + figure(count).String() + "."},
				err
		},
	}
}

func deleteWebhook(v *visit, hook *storage.Webhook) form {
	return form{
		screen: screen{Title: "Delete this webhook?", Lead: "Events that have not been delivered yet are lost."},
		Button: "Delete webhook", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: webhooksLink.Path, Notice: "The webhook " + hook.ID + " was deleted."},
				v.console.Webhooks.Delete(v.Context(), v.actor(), hook.ID)
		},
	}
}
