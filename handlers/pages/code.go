package pages

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var codePage = page.Load(templates, "code.html")

// askCode is the second step of a sign-in. The proof of the first is sealed
// for this browser, whose form token Post has just checked.
func (p *Pages) askCode(c *web.Call, proof *account.Proof) error {
	sealed, err := proof.Suspend(p.Vault, c.Form.Get(page.CSRFField))
	if err != nil {
		return err
	}
	return p.showCode(c, sealed, nil)
}

func (p *Pages) showCode(c *web.Call, sealed string, problem *refusal.Error) error {
	return p.Render(c, codePage, page.Page{Title: "Enter your code", Problem: problem, Data: struct {
		journey
		Proof string
	}{p.journeyOf(c), sealed}})
}

func (p *Pages) submitCode(c *web.Call) error {
	sealed := c.Form.Get("proof")
	proof, err := account.Resume(p.Vault, c.Form.Get(page.CSRFField), sealed, c.Form.Get("otp"))
	if err == nil {
		err = p.SignIn(c, proof)
	}
	switch {
	case err == nil:
		return p.goOn(c)
	case refusal.Is(err, refusal.MFARequired), refusal.Is(err, refusal.MFAInvalid), refusal.Is(err, refusal.Throttled):
		return p.showCode(c, sealed, refusal.From(refusal.Reword(err, refusal.MFARequired, "The code is required")))
	}
	return retry(c, err, p.showLogin)
}
