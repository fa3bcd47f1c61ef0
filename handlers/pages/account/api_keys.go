package account

import (
	"github.com/latchkey/latchkey/handlers/pages/apikeys"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/platform/i18n"
)

var keyPages = apikeys.In(page.Load(templates, "frame.html"))

func (p *Pages) apiKeyRoutes() []web.Route {
	keys, path := router{p, keysSection}, keysSection.Path
	return []web.Route{
		keys.get(path, onKeys(apikeys.Request.List)), keys.get(path+"/new", onKeys(apikeys.Request.Create)),
		p.Post(path+"/new", keys.signedIn(onKeys(apikeys.Request.Create)), apikeys.ScopesField),
		keys.post(path+"/{key}/revoke", onKeys(apikeys.Request.Revoke)),
	}
}

func onKeys(handle func(apikeys.Request) error) func(*request) error {
	return func(r *request) error {
		return handle(apikeys.Request{
			Call: r.Call, Browsers: r.pages.Browsers, Keys: r.pages.APIKeys, Browser: r.BrowserSession,
			Templates: keyPages, View: apikeys.View{Path: keysSection.Path}, Render: r.renderPage, Finish: r.finish,
		})
	}
}

// revokesAPIKeys is for a form whose change revokes the user's own API keys.
func revokesAPIKeys(describe describeForm) describeForm {
	return func(r *request) (form, error) {
		f, err := describe(r)
		if err != nil {
			return f, err
		}
		keys, err := r.pages.APIKeys.List(r.Context(), apikey.Owner{UserID: r.User.ID})
		if len(keys) > 0 {
			f.Warnings = append(f.Warnings, i18n.T("api_keys.will_end"))
		}
		return f, err
	}
}
