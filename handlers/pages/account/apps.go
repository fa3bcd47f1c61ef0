package account

import (
	"github.com/latchkey/latchkey/handlers/pages"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/consent"
)

var appsPage = load("apps.html")

type shownApp struct {
	consent.App
	pages.Access
}

func showApps(v *visit) error {
	apps, err := v.pages.Consents.Apps(v.Context(), v.User.ID)
	if err != nil {
		return err
	}
	described, err := v.pages.Consents.Clients.Scopes(v.Context())
	if err != nil {
		return err
	}
	return v.render(appsPage, "Apps", nil, view.All(apps, func(app consent.App) shownApp {
		return shownApp{app, pages.AccessOf(app.Client, app.Scopes, described)}
	}))
}

func withdrawApp(v *visit) error {
	return v.finish("The app no longer has access.",
		v.pages.Consents.Withdraw(v.Context(), v.User.ID, v.Form.Get("client_id")))
}
