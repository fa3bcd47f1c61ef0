// Package webhook posts audit events to operators' URLs, as Standard Webhooks 1.0.0 describes.
// Package audit queues them, in the transaction of their event.
package webhook

import (
	"fmt"
	"net/url"
	"regexp"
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

// Settings is what an operator says of a webhook.
type Settings struct {
	ID       string   `json:"id,omitzero" flag:"id" is:"fixed" label:"Id" doc:"Up to 64 lower-case letters, digits or ._- such as crm."`
	URL      string   `json:"url,omitzero" flag:"url" label:"URL" doc:"Where events are posted."`
	Events   []string `json:"events,omitempty" flag:"event" label:"Events" doc:"A type such as login.failed, or a pattern such as user.*. With none it gets all."`
	Disabled bool     `json:"disabled,omitzero" flag:"disabled" label:"Disabled" doc:"It misses the events of that time."`
	Secret   string   `json:"secret,omitzero" flag:"secret-file" is:"secret" label:"Your own secret" doc:"whsec_ and the base64 of 24 to 64 random bytes, in place of a generated secret."`
}

// Options are the fields of Settings.
var Options = option.Of[Settings]()

var idPattern = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

func settingsOf(row *storage.Webhook) *Settings {
	settings := &Settings{ID: row.ID, URL: row.URL, Disabled: row.Disabled}
	if len(row.Events) > 0 {
		settings.Events = row.Events
	}
	return settings
}

// validate tidies the settings, and says all that is wrong with them.
func (s *Settings) validate() error {
	var problems refusal.Fields
	if !idPattern.MatchString(s.ID) {
		problems.Add("id", "The id must be 1 to 64 lower-case letters, digits or ._- and start with a letter or digit")
	}
	problems.Add("url", urlProblem(s.URL))
	s.Events = strings.Fields(strings.ReplaceAll(strings.Join(s.Events, " "), ",", " "))
	if len(s.Events) > maxPatterns {
		problems.Add("events", fmt.Sprintf("A webhook can have at most %d events", maxPatterns))
	}
	for _, pattern := range s.Events {
		if !slices.ContainsFunc(audit.Actions, func(action audit.Action) bool { return action.Matches(pattern) }) {
			problems.Add("events", "No event matches "+refusal.Quote(pattern)+": "+alternativesTo(pattern))
		}
	}
	if _, err := keyOf(s.Secret); err != nil && s.Secret != "" {
		problems.Add("secret", err.Error())
	}
	return problems.Err()
}

func urlProblem(location string) string {
	parsed, err := url.Parse(location)
	switch {
	case err != nil || parsed.Hostname() == "" || parsed.Scheme != "https" && parsed.Scheme != "http" ||
		len(location) > maxURLBytes || strings.ContainsFunc(location, func(r rune) bool {
		return r <= ' ' || r > '~' || r == '#'
	}):
		return "The URL must be http or https, in at most 2,000 ASCII characters, without a fragment"
	case parsed.User != nil:
		return "The URL must not hold a password: the receiver checks the signature instead"
	case fetch.CheckOperatorsHost(parsed.Hostname()) != nil:
		return "The URL must not lead to a link-local or reserved address"
	}
	return ""
}

// alternativesTo lists the events of a pattern's subject, or else the subjects.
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

// Hint warns of a choice of events that is probably not meant, or is "".
func (s *Settings) Hint() string {
	if slices.Contains(s.Events, string(audit.UserCreated)) &&
		!slices.ContainsFunc(s.Events, audit.UserRegistered.Matches) {
		return "user.created is only for accounts that an operator makes. For sign-ups, add user.registered."
	}
	return ""
}
