package console

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/identity/role"
)

// outcome is the result of a form: the page to redirect to, and what that page shows.
type outcome struct {
	Path, Notice string
	// Secret is a client's or a webhook's new secret, or an invitation's link.
	Secret string
}

func (v *visit) flash() page.Flash[outcome] {
	return page.Flash[outcome]{Site: v.console.Site, Vault: v.console.Vault, Owner: v.browser.Session.ID}
}

// finish redirects to the outcome's page, or to the overview or start page if the user has lost access.
func (v *visit) finish(done outcome) error {
	k := v.console
	// Reload the browser session, because the user may have changed their own roles or sessions. An error is ignored:
	// the change is already committed, and a new secret must still be shown.
	if now, err := k.Current(v.Call); err == nil {
		if v.browser = now; now == nil || !v.may(role.ToAdminister) {
			return k.Redirect(v.Call, "/")
		}
	}
	if !v.may(sectionOf(done.Path).needs) {
		done.Path = home
	}
	return v.flash().Redirect(v.Call, done.Path, done)
}
