package account

import (
	"github.com/latchkey/latchkey/handlers/pages"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/consent"
)

var appsPage = load("apps.html")

type appRow struct {
	consent.App
	pages.ScopeSummary
}

func showApps(r *request) error {
	apps, err := r.pages.Consents.Apps(r.Context(), r.User.ID)
	if err != nil {
		return err
	}
	described, err := r.pages.Consents.Clients.Scopes(r.Context())
	if err != nil {
		return err
	}
	list, err := page.Paginate(r.Call, view.Map(apps, func(app consent.App) appRow {
		return appRow{app, pages.DescribeScopes(app.Client, app.Scopes, described)}
	}))
	if err != nil {
		return err
	}
	return r.render(appsPage, "Apps", nil, list)
}

func withdrawApp(r *request) error {
	return r.finish("The app no longer has access.",
		r.pages.Consents.Withdraw(r.Context(), r.User.ID, r.Form.Get("client_id")))
}
