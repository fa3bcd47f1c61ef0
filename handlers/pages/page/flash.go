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

// Flash carries a form's result across the redirect that follows the POST. It uses a sealed cookie, so that a link
// cannot forge a notice, and a new secret never appears in a URL or a table.
type Flash[Outcome any] struct {
	Site  *Site
	Vault *keys.Vault
	Owner string
}

func (f Flash[Outcome]) envelope(path string) ticket.Envelope[Outcome] {
	return ticket.Envelope[Outcome]("outcome for " + f.Owner + " at " + path)
}

// Redirect redirects to a path on this server, whose handler can read the outcome with Take.
func (f Flash[Outcome]) Redirect(c *web.Call, localPath string, outcome Outcome) error {
	path, _, _ := strings.Cut(localPath, "?")
	sealed, err := f.envelope(path).Seal(f.Vault, outcome, flashTTL)
	if err != nil {
		return err
	}
	http.SetCookie(c.Writer, f.Site.Cookie(flashCookie, sealed, int(flashTTL.Seconds())))
	return f.Site.Redirect(c, localPath)
}

// Take consumes the outcome that was sealed for this path and owner. It returns the zero value if there is none.
func (f Flash[Outcome]) Take(c *web.Call) Outcome {
	outcome, ok := f.envelope(c.URL.Path).Open(f.Vault, f.Site.CookieValue(c, flashCookie))
	if ok {
		http.SetCookie(c.Writer, f.Site.Cookie(flashCookie, "", -1))
	}
	return outcome
}

// Outcome is the result of a user's change to their own account.
type Outcome struct {
	Notice, Problem string
	RecoveryCodes   []string
}

func (b *Browsers) OutcomeFlash(browser *session.BrowserSession) Flash[Outcome] {
	return Flash[Outcome]{Site: b.Site, Vault: b.Vault, Owner: browser.Session.ID}
}

// RedirectWithOutcome redirects to an account page, which shows the notice or, if err is a refusal, its message.
func (b *Browsers) RedirectWithOutcome(
	c *web.Call, browser *session.BrowserSession, path, notice string, err error,
) error {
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
