package pages

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
)

// impersonate redeems a link. It leads to the account page and not to LATCHKEY_HOME_URL, so that the banner is seen.
func (p *Pages) impersonate(c *web.Call) error {
	if c.Method == http.MethodHead { // A preview of the link must not use it up.
		return nil
	}
	if err := p.Impersonate(c, c.Form.Get("token")); err != nil {
		return err
	}
	return p.Redirect(c, "/account")
}

func isImpersonated(browser *session.BrowserSession) bool {
	return browser != nil && browser.Impersonator != nil
}
