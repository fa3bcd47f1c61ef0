package page

import (
	"net/http"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/keys"
)

const (
	flashCookie = "latchkey-notice"
	flashTTL    = 2 * time.Minute
)

// Flash carries what a form did across the redirect. It is a sealed cookie, so
// that a link cannot forge a notice and a new secret is in no URL or table.
type Flash[Outcome any] struct {
	Site  *Site
	Vault *keys.Vault
	Owner string
}

func (f Flash[Outcome]) envelope(path string) ticket.Envelope[Outcome] {
	return ticket.Envelope[Outcome]("outcome for " + f.Owner + " at " + path)
}

// Redirect sends the browser on to a path, with the outcome.
func (f Flash[Outcome]) Redirect(c *web.Call, localPath string, outcome Outcome) error {
	path, _, _ := strings.Cut(localPath, "?")
	sealed, err := f.envelope(path).Seal(f.Vault, outcome, flashTTL)
	if err != nil {
		return err
	}
	http.SetCookie(c.Writer, f.Site.Cookie(flashCookie, sealed, int(flashTTL.Seconds())))
	return f.Site.Redirect(c, localPath)
}

// Take returns, once, the outcome that was meant for this page and sign-in.
func (f Flash[Outcome]) Take(c *web.Call) Outcome {
	outcome, ok := f.envelope(c.URL.Path).Open(f.Vault, f.Site.CookieValue(c, flashCookie))
	if ok {
		http.SetCookie(c.Writer, f.Site.Cookie(flashCookie, "", -1))
	}
	return outcome
}

// Outcome is what a user's own change did.
type Outcome struct {
	Notice, Problem string
	RecoveryCodes   []string
}

// OutcomeFlash carries those of one sign-in.
func (b *Browsers) OutcomeFlash(browser *session.Browser) Flash[Outcome] {
	return Flash[Outcome]{Site: b.Site, Vault: b.Vault, Owner: browser.Session.ID}
}

// RedirectWithOutcome goes to a page of the account, and says there what was done or why it was refused.
func (b *Browsers) RedirectWithOutcome(c *web.Call, browser *session.Browser, path, notice string, err error) error {
	problem, err := SplitRefusal(err)
	if err != nil {
		return err
	}
	done := Outcome{Notice: notice}
	if problem != nil {
		done = Outcome{Problem: problem.Message}
	}
	return b.OutcomeFlash(browser).Redirect(c, path, done)
}
