package console

import (
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	webhooksLink = link{"Webhooks", home + "/webhooks"}
	webhooksPage = load("webhooks.html")
	webhookPage  = load("webhook.html")
)

const deliveriesPerPage = 25

func webhookPath(id string) string { return webhooksLink.Path + "/" + id }

// webhooks returns every webhook, with its failure if it is failing.
func (r *request) webhooks() ([]view.Webhook, error) {
	all, err := r.console.Webhooks.List(r.Context())
	if err != nil {
		return nil, err
	}
	failures, err := r.console.Webhooks.Failures(r.Context(), all...)
	return view.OfWebhooks(all, failures), err
}

func listWebhooks(r *request) error {
	all, err := r.webhooks()
	if err != nil {
		return err
	}
	return r.render(webhooksPage, pageData{
		Title: "Webhooks", Lead: "Webhooks post events, such as new and changed users, to your URLs.", Body: all,
	})
}

func showWebhook(r *request) error {
	hook, err := r.console.Webhooks.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	filter := storage.DeliveryFilter{
		WebhookID: hook.ID, State: storage.DeliveryState(r.text("state")), Before: r.text("before"),
		Limit: deliveriesPerPage,
	}
	deliveries, next, err := r.console.Webhooks.Deliveries(r.Context(), filter)
	if err != nil {
		return err
	}
	failures, err := r.console.Webhooks.Failures(r.Context(), hook)
	if err != nil {
		return err
	}
	path, pages := webhookPath(hook.ID), page.Paging{}
	first := path + "?state=" + string(filter.State)
	if filter.Before != "" {
		pages.First = first
	}
	if next != "" {
		pages.Next = first + "&before=" + next
	}
	body := struct {
		*storage.Webhook
		Failure    *view.WebhookFailure
		Rows       []optionRow
		Path       string
		State      storage.DeliveryState
		States     []storage.DeliveryState
		Deliveries []view.Delivery
		Paging     page.Paging
	}{
		hook, view.OfWebhooks([]*storage.Webhook{hook}, failures)[0].Extra.Failure,
		append(optionRows(webhook.Options, hook), optionRow{Label: "Extra headers", Chips: hook.HeaderNames}),
		path, filter.State, storage.DeliveryStates,
		view.Map(deliveries, view.OfDelivery), pages,
	}
	return r.render(webhookPage, pageData{
		Title: hook.ID, Lead: webhook.Hint(hook), Breadcrumbs: []link{webhooksLink}, Body: body,
		isCurrent: func(secret string) (bool, error) { return r.console.Webhooks.HasSecret(hook, secret), nil },
	})
}

func newWebhook(r *request) (form, error) {
	fields := fieldsFor(webhook.Options, true)
	return form{
		Title: "New webhook", Breadcrumbs: []link{webhooksLink},
		Template: optionsForm, Fields: fields, Button: "Add webhook",
		submit: func() (outcome, error) {
			hook, err := r.console.Webhooks.Create(r.Context(), r.actor(), fields.read(r))
			return outcome{Path: webhookPath(hook.ID), Notice: "The webhook was added.", Secret: hook.Secret}, err
		},
	}, nil
}

// withWebhook loads the webhook that the path names, and passes it to the function that builds the form. If the path
// also names a delivery, that delivery must exist.
func withWebhook(describe func(*request, *storage.Webhook) form) func(*request) (form, error) {
	return func(r *request) (form, error) {
		hook, err := r.console.Webhooks.Get(r.Context(), r.PathValue("id"))
		if id := r.PathValue("delivery"); err == nil && id != "" {
			_, err = r.console.Webhooks.Delivery(r.Context(), hook.ID, id)
		}
		if err != nil {
			return form{}, err
		}
		f := describe(r, hook)
		if !f.HasFields() {
			f.Version = versionOf(webhook.Options, hook)
		}
		f.Breadcrumbs = []link{webhooksLink, {hook.ID, webhookPath(hook.ID)}}
		return f, nil
	}
}

func editWebhook(r *request, hook *storage.Webhook) form {
	fields := fieldsFor(webhook.Options, false).withHelp("secret", view.OverlapWarning(hook.OldUntil))
	return form{
		Title:    "Edit webhook",
		Template: optionsForm, Fields: fields, Initial: fields.valuesOf(hook), Button: "Save",
		submit: func() (outcome, error) {
			_, err := r.console.Webhooks.Update(r.Context(), r.actor(), hook.ID, fields.read(r))
			return outcome{Path: webhookPath(hook.ID), Notice: "The webhook was saved."}, err
		},
	}
}

func testWebhook(r *request, hook *storage.Webhook) form {
	return form{
		Title: "Send a test event?", Lead: "The event has the type webhook.test. It is not retried.",
		Button: "Send test event",
		submit: func() (outcome, error) {
			result, err := r.console.Webhooks.Test(r.Context(), r.actor(), hook.ID)
			if err == nil && !result.OK {
				err = refusal.New(refusal.Invalid, "The receiver did not accept the event: "+result.Result)
			}
			return outcome{Path: webhookPath(hook.ID), Notice: "The receiver returned " + result.Result + "."}, err
		},
	}
}

func rotateWebhookSecret(r *request, hook *storage.Webhook) form {
	f := r.rotationForm(secretRotation{
		name: hook.ID, path: webhookPath(hook.ID), oldUntil: hook.OldUntil,
		rotate: func(overlap time.Duration) (string, error) {
			rotated, err := r.console.Webhooks.RotateSecret(r.Context(), r.actor(), hook.ID, overlap)
			if err != nil {
				return "", err
			}
			return rotated.Secret, nil
		},
	})
	f.Version = []string{string(hook.Sealed)}
	return f
}

func retryDeliveries(r *request, hook *storage.Webhook) form {
	id, title := r.PathValue("delivery"), "Send this delivery again?"
	if id == "" {
		title = "Send all undelivered events again?"
	}
	return form{
		Title: title, Lead: "Events keep their webhook-id, and are retried for a day.",
		Button: "Send again",
		submit: func() (outcome, error) {
			if hook.Disabled { // The registry's refusal suggests a command.
				return outcome{}, refusal.New(refusal.Conflict, "The webhook is disabled. Enable it on its page first")
			}
			count, err := r.console.Webhooks.Retry(r.Context(), r.actor(), hook.ID, id)
			notice := "Deliveries queued again: " + formattedInt(count).String() + "."
			return outcome{Path: webhookPath(hook.ID), Notice: notice}, err
		},
	}
}

func enableWebhook(r *request, hook *storage.Webhook) form {
	return form{
		Title: "Enable this webhook?",
		Lead: "New events are sent again. Those that happened while the webhook was disabled are not. " +
			"You can then retry the deliveries that were waiting.",
		Button: "Enable webhook",
		submit: func() (outcome, error) {
			_, err := r.console.Webhooks.Update(r.Context(), r.actor(), hook.ID, option.Values{"disabled": nil})
			return outcome{Path: webhookPath(hook.ID), Notice: "The webhook was enabled."}, err
		},
	}
}

func deleteWebhook(r *request, hook *storage.Webhook) form {
	return form{
		Title: "Delete this webhook?", Lead: "Events that have not been delivered yet are lost.",
		Button: "Delete webhook", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: webhooksLink.Path, Notice: "The webhook " + hook.ID + " was deleted."},
				r.console.Webhooks.Delete(r.Context(), r.actor(), hook.ID)
		},
	}
}
