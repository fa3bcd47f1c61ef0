package console

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	auditPath = home + "/audit"
	// eventScanLimit is the most events that one page scans.
	eventScanLimit = 100_000
)

var auditPage = load("audit.html")

// event is a row of the "events" template.
type event struct {
	view.Event
	Actor, User link
}

// Source returns the client ID, or a description for a built-in client.
func (e event) Source() string { return client.Describe(e.ClientID) }

// Suspicious reports whether the event may indicate an attack.
func (e event) Suspicious() bool {
	suspicious := []audit.Action{audit.LoginFailed, audit.LoginLocked, audit.SessionReplayed, audit.PasskeyCloned}
	return slices.Contains(suspicious, audit.Action(e.Action))
}

type eventList struct {
	Events  []event
	Actions []string
	Paging  paging
}

func listEvents(v *visit) error {
	var list eventList
	var next int64
	filter, err := v.auditFilter()
	if err == nil {
		list.Events, next, err = v.events(filter)
	}
	problem, err := page.SplitRefusal(err)
	if err != nil {
		return err
	}
	if list.Actions, err = v.console.Audit.Actions(v.Context()); err != nil {
		return err
	}
	if filter.Action != "" && !slices.Contains(list.Actions, filter.Action) {
		list.Actions = append(list.Actions, filter.Action)
	}
	list.Paging = v.paging(auditPath, len(list.Events), next)
	return v.render(auditPage, screen{Title: "Audit log", Problem: problem, Body: list})
}

func (v *visit) auditFilter() (storage.AuditFilter, error) {
	var problems refusal.Fields
	filter := storage.AuditFilter{
		Action: v.text("action"), ClientID: v.text("client_id"), BeforeID: v.readFilters(&problems), Limit: pageSize,
		Since: v.timeField("since", &problems), Until: v.timeField("until", &problems),
	}
	var userErr, actorErr error
	filter.UserID, userErr = v.userID("user", &problems)
	filter.ActorID, actorErr = v.userID("actor", &problems)
	return filter, cmp.Or(userErr, actorErr, problems.Err())
}

// timeField reads a datetime-local field as UTC.
func (v *visit) timeField(name string, problems *refusal.Fields) storage.Instant {
	if v.text(name) == "" {
		return 0
	}
	parsed, err := time.Parse("2006-01-02T15:04", v.text(name))
	if err != nil {
		problems.Add(name, "A time must look like 2026-01-31T12:00")
	}
	return max(storage.At(parsed), 1)
}

// userID reads a user ID, possibly of a deleted user. With user:read, an email address or username also works.
func (v *visit) userID(name string, problems *refusal.Fields) (int64, error) {
	reference := v.text(name)
	if id, _ := strconv.ParseInt(reference, 10, 64); id > 0 || reference == "" {
		return id, nil
	}
	if !v.may(role.ToReadUsers) {
		problems.Add(name, "A user must be given by their id")
		return 0, nil
	}
	user, err := v.console.Accounts.Find(v.Context(), reference)
	if refusal.Is(err, refusal.NotFound) {
		problems.Add(name, "There is no user "+refusal.Quote(reference))
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return user.ID, nil
}

func (v *visit) events(filter storage.AuditFilter) ([]event, int64, error) {
	filter.Reach = eventScanLimit
	stored, next, err := v.console.Audit.List(v.Context(), filter)
	if err != nil {
		return nil, 0, err
	}
	labels, events := map[int64]link{0: {}}, make([]event, len(stored))
	for i, e := range stored {
		for _, id := range []int64{e.ActorID, e.UserID} {
			if _, known := labels[id]; !known {
				if labels[id], err = v.userLabel(id); err != nil {
					return nil, 0, err
				}
			}
		}
		events[i] = event{Event: view.OfEvent(e), Actor: labels[e.ActorID], User: labels[e.UserID]}
	}
	return events, next, nil
}

// userLabel links to a user. It shows only the ID if the user is deleted or the admin may not read users.
func (v *visit) userLabel(id int64) (link, error) {
	number := "User " + strconv.FormatInt(id, 10)
	if !v.may(role.ToReadUsers) {
		return link{Text: number}, nil
	}
	user, err := v.console.Accounts.Find(v.Context(), strconv.FormatInt(id, 10))
	if refusal.Is(err, refusal.NotFound) {
		return link{Text: number + " (deleted)"}, nil
	} else if err != nil {
		return link{}, err
	}
	return link{user.Email, userPath(id)}, nil
}
