package account

import (
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

var sessionsPage = load("sessions.html")

type shownSession struct {
	ID, Device, App, Address string
	Since, LastUsed          time.Time
	Current                  bool
}

func showSessions(v *visit) error {
	rows, err := v.pages.Sessions.List(v.Context(), v.User.ID)
	if err != nil {
		return err
	}
	apps, err := v.pages.Consents.Apps(v.Context(), v.User.ID)
	if err != nil {
		return err
	}
	names := map[string]string{session.BrowserClientID: v.pages.Name}
	for _, app := range apps {
		names[app.ClientID] = app.Name
	}
	var shown []shownSession
	for _, row := range rows {
		one := shownSession{
			ID: row.ID, Device: caller.DeviceName(row.UserAgent), App: names[row.ClientID], Address: row.Address,
			Since: row.CreatedAt.Time(), LastUsed: row.RotatedAt.Time(), Current: row.ID == v.Session.ID,
		}
		if one.Current {
			shown = slices.Insert(shown, 0, one)
		} else {
			shown = append(shown, one)
		}
	}
	return v.render(sessionsPage, "Sessions", nil, shown)
}

func endSession(v *visit) error {
	_, err := v.pages.Sessions.EndOwn(v.Context(), storage.SessionMatch{UserID: v.User.ID, ID: v.PathValue("id")})
	return v.finish("The session has ended.", err)
}

func endOtherSessions(v *visit) error {
	_, err := v.pages.Sessions.EndOwn(v.Context(), storage.SessionMatch{UserID: v.User.ID, Except: v.Session.ID})
	return v.finish("Your other sessions have ended.", err)
}
