package account

import (
	"slices"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

var sessionsPage = load("sessions.html")

type sessionRow struct {
	ID, Device, App, IPAddress string
	Since, LastUsed            time.Time
	Current                    bool
}

func showSessions(r *request) error {
	rows, err := r.pages.Sessions.List(r.Context(), r.User.ID)
	if err != nil {
		return err
	}
	apps, err := r.pages.Consents.Apps(r.Context(), r.User.ID)
	if err != nil {
		return err
	}
	names := map[string]string{session.BrowserClientID: r.pages.Name}
	for _, app := range apps {
		names[app.ClientID] = app.Name
	}
	var shown []sessionRow
	for _, row := range rows {
		item := sessionRow{
			ID: row.ID, Device: caller.DeviceName(row.UserAgent), App: names[row.ClientID], IPAddress: row.Address,
			Since: row.CreatedAt.Time(), LastUsed: row.RotatedAt.Time(), Current: row.ID == r.Session.ID,
		}
		if item.Current {
			shown = slices.Insert(shown, 0, item)
		} else {
			shown = append(shown, item)
		}
	}
	list, err := page.Paginate(r.Call, shown)
	if err != nil {
		return err
	}
	return r.render(sessionsPage, "Sessions", nil, list)
}

func endSession(r *request) error {
	_, err := r.pages.Sessions.EndOwn(r.Context(), storage.SessionMatch{UserID: r.User.ID, ID: r.PathValue("id")})
	return r.finish("The session has ended.", err)
}

func endOtherSessions(r *request) error {
	_, err := r.pages.Sessions.EndOwn(r.Context(), storage.SessionMatch{UserID: r.User.ID, Except: r.Session.ID})
	return r.finish("Your other sessions have ended.", err)
}
