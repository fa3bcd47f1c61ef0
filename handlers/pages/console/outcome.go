package console

import (
	"net/http"
	"time"

	"github.com/latchkey/latchkey/internal/ticket"
)

const (
	outcomeCookie = "latchkey-notice"
	outcomeLife   = 2 * time.Minute
)

// outcome is what a form did. It crosses the redirect in a sealed cookie, so
// that a link cannot forge a notice and a new secret is in no URL or table.
type outcome struct {
	Path, Notice string
	// Secret is a client's new secret.
	Secret    string
	SessionID string
}

const outcomes ticket.Envelope[outcome] = "console outcome"

// finish redirects to the outcome's page, or to the nearest that the user can still open.
func (v *visit) finish(done outcome) (err error) {
	k := v.console
	// The change may have been to the user's own roles or sessions. If that
	// cannot be read, the change is made all the same, and its secret must not be lost.
	if now, err := k.Current(v.Call); err == nil {
		if v.browser = now; now == nil || !v.may(anyPermission) {
			return k.Redirect(v.Call, "/")
		}
	}
	if !v.may(sectionOf(done.Path).needs) {
		done.Path = home
	}
	done.SessionID = v.browser.Session.ID
	sealed, err := outcomes.Seal(k.Vault, done, outcomeLife)
	if err != nil {
		return err
	}
	http.SetCookie(v.Writer, k.Cookie(outcomeCookie, sealed, int(outcomeLife.Seconds())))
	return k.Redirect(v.Call, done.Path)
}

// takeOutcome returns, once, the outcome that was meant for this page and sign-in.
func (v *visit) takeOutcome() outcome {
	k := v.console
	done, ok := outcomes.Open(k.Vault, k.CookieValue(v.Call, outcomeCookie))
	if !ok || done.Path != v.URL.Path || done.SessionID != v.browser.Session.ID {
		return outcome{}
	}
	http.SetCookie(v.Writer, k.Cookie(outcomeCookie, "", -1))
	return done
}
