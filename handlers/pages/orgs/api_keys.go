package orgs

import (
	"net/url"

	"github.com/latchkey/latchkey/handlers/pages/apikeys"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
)

var keyPages = apikeys.In(page.Load(templates, "frame.html"))

func (p *Pages) apiKeyRoutes() []web.Route {
	keys, suffix := p.in(keysTab), keysTab.Suffix
	return []web.Route{
		keys.get(suffix, onKeys(apikeys.Request.List)), keys.get(suffix+"/new", onKeys(apikeys.Request.Create)),
		keys.post(suffix+"/new", onKeys(apikeys.Request.Create)),
		keys.post(suffix+"/{key}/revoke", onKeys(apikeys.Request.Revoke)),
	}
}

func onKeys(handle func(apikeys.Request) error) func(*request) error {
	return func(r *request) error {
		shown := apikeys.View{Path: r.links().Path(keysTab.Suffix)}
		if id := r.links().AppID; id != "" {
			shown.Query = url.Values{appParameter: {id}}
		}
		return handle(apikeys.Request{
			Call: r.Call, Browsers: r.pages.Browsers, Keys: r.pages.APIKeys, Browser: r.BrowserSession,
			OrgID: r.access.Org.ID, Templates: keyPages, View: shown, Render: r.renderPage, Finish: r.finish,
		})
	}
}
