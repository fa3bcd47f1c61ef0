package console

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/identity/role"
)

// outcome is what a form did.
type outcome struct {
	Path, Notice string
	// Secret is a client's or a webhook's new secret, or an invitation's link.
	Secret string
}

func (v *visit) flash() page.Flash[outcome] {
	return page.Flash[outcome]{Site: v.console.Site, Vault: v.console.Vault, Owner: v.browser.Session.ID}
}

// finish redirects to the outcome's page, or to the nearest that the user can still open.
func (v *visit) finish(done outcome) error {
	k := v.console
	// The change may have been to the user's own roles or sessions. If that
	// cannot be read, the change is made all the same, and its secret must not be lost.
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
