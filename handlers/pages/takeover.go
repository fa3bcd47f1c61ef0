package pages

import (
	"errors"
	"net/url"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const takeoverPath = "/login/takeover"

var takeoverPage = page.Load(templates, "takeover.html")

// takeoverQuestion lists what a sign-in would remove from an account, and asks before it does.
type takeoverQuestion struct {
	Email  string
	Losses []string
	// The form is posted to Action, with these fields.
	Action string
	Fields url.Values
	// Keep leads to the way in that removes nothing, and KeepText describes it.
	Keep, KeepText string
}

func (p *Pages) ask(c *web.Call, question takeoverQuestion) error {
	return p.Render(c, takeoverPage, page.Page{Title: "Take over this account?", Data: question})
}

// confirmedBy returns what the form says that the user was shown.
func confirmedBy(c *web.Call) account.Confirmation {
	return account.ConfirmedOnPage(c.PostForm.Get("removes"))
}

// unlessStale words the refusal of a form that listed something else than would be removed now.
func unlessStale(err error) error {
	if _, ok := errors.AsType[*account.Takeover](err); ok {
		return refusal.New(refusal.Conflict,
			"The account has changed since this page was shown. Check what is removed, and send the form again")
	}
	return err
}

// askTakeover follows a sign-in at an upstream.
func (p *Pages) askTakeover(c *web.Call) error {
	secret, next := c.Form.Get("pending"), page.Next(c)
	pending, err := p.Upstreams.Pending(c.Context(), secret, p.FormToken(c))
	if refusal.From(err) != nil || err == nil && pending.Takeover == nil {
		return p.Redirect(c, page.WithNext("/login", next))
	} else if err != nil {
		return err
	}
	question := takeoverQuestion{
		Email: pending.Takeover.Email, Losses: pending.Takeover.Losses,
		Action: takeoverPath, Fields: url.Values{"pending": {secret}, "next": {next}},
		Keep:     page.WithNext("/login", pendingAt(linkPath, secret, next)),
		KeepText: "Keep them: sign in to the account and link " + pending.Provider,
	}
	if pending.Takeover.Linked {
		question.Keep, question.KeepText = page.WithNext("/login", next), "Keep them, and sign in another way"
	}
	return p.ask(c, question)
}

func (p *Pages) takeOver(c *web.Call) error {
	pending, err := p.Upstreams.Pending(c.Context(), c.Form.Get("pending"), p.FormToken(c))
	var proof *account.Proof
	if err == nil {
		proof, err = pending.TakeOver(c.Context())
	}
	if err != nil {
		return retry(c, p.leadOn(c, refusal.Reword(err, refusal.Invalid, "That took too long; sign in again"), ""),
			p.showLogin)
	}
	return retry(c, p.signIn(c, proof), p.showLogin)
}
