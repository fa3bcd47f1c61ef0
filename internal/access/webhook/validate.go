// Package webhook posts audit events to operators' URLs, following Standard Webhooks 1.0.0. Package audit queues each
// delivery in the transaction that records the event.
package webhook

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	maxWebhooks = 20
	maxPatterns = 100
	maxURLBytes = 2000
)

// Options are the tagged fields of storage.Webhook.
var Options = option.Of[storage.Webhook]()

// setOptions applies the values to a webhook, normalizes it, and reports every invalid option.
func setOptions(hook *storage.Webhook, values option.Values) error {
	if err := values.Check(Options); err != nil {
		return err
	}
	id := hook.ID
	if values.PutInto(hook, Options); id != "" && hook.ID != id {
		return refusal.New(refusal.Invalid, "A webhook's id cannot be changed")
	}
	var problems refusal.Fields
	if !option.IsID(hook.ID) {
		problems.Add("id", option.IDRule)
	}
	problems.Add("url", URLProblem(hook.URL))
	hook.Events = strings.Fields(strings.ReplaceAll(strings.Join(hook.Events, " "), ",", " "))
	if len(hook.Events) > maxPatterns {
		problems.Add("events", fmt.Sprintf("A webhook can have at most %d events", maxPatterns))
	}
	for _, pattern := range hook.Events {
		if !slices.ContainsFunc(audit.Actions, func(action audit.Action) bool { return action.Matches(pattern) }) {
			problems.Add("events", "No event matches "+refusal.Quote(pattern)+": "+alternativesTo(pattern))
		}
	}
	problems.Add("secret", SecretProblem(hook.Secret))
	if _, err := parseHeaders(hook.Headers); err != nil {
		problems.Add(HeadersOption, err.Error())
	}
	return problems.Err()
}

// URLProblem says why an operator cannot have requests posted to a URL, or returns "".
func URLProblem(location string) string {
	parsed, err := url.Parse(location)
	switch {
	case err != nil || parsed.Hostname() == "" || parsed.Scheme != "https" && parsed.Scheme != "http" ||
		len(location) > maxURLBytes || strings.ContainsFunc(location, func(r rune) bool {
		return r <= ' ' || r > '~' || r == '#'
	}):
		return "The URL must be http or https, in at most 2,000 ASCII characters, without a fragment"
	case parsed.User != nil:
		return "The URL must not hold a password: send an Authorization header with --header-file instead"
	case fetch.CheckOperatorHost(parsed.Hostname()) != nil:
		return "The URL must not lead to a link-local or reserved address"
	}
	return ""
}

// alternativesTo suggests replacements for a pattern that matches no event. It lists the events with the same prefix,
// or all prefixes if there are none.
func alternativesTo(pattern string) string {
	var subjects, related []string
	for _, action := range audit.Actions {
		subject, _, _ := strings.Cut(string(action), ".")
		if strings.HasPrefix(pattern, subject+".") {
			related = append(related, string(action))
		}
		if !slices.Contains(subjects, subject+".*") {
			subjects = append(subjects, subject+".*")
		}
	}
	if related == nil {
		related = subjects
	}
	return "write one of " + strings.Join(related, ", ")
}

// Hint returns a warning if the webhook's events are probably not what the operator meant, and otherwise "".
func Hint(hook *storage.Webhook) string {
	if slices.Contains(hook.Events, string(audit.UserCreated)) &&
		!slices.ContainsFunc(hook.Events, audit.UserRegistered.Matches) {
		return "user.created is only for accounts that an operator makes. For sign-ups, add user.registered."
	}
	return ""
}
