package pages

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/passkey"
)

// passkeyChallenge returns a sign-in challenge that is sealed to the CSRF token, or nil if passkeys are unavailable.
func (p *Pages) passkeyChallenge(csrfToken string) (*passkey.Challenge, error) {
	if p.Passkeys.RelyingParty == nil {
		return nil, nil
	}
	challenge, err := p.Passkeys.BeginSignIn(csrfToken)
	return &challenge, err
}

func (p *Pages) logInByPasskey(c *web.Call) error {
	auth, err := p.Passkeys.FinishSignIn(c.Context(), session.BrowserClientID, c.Form.Get(page.CSRFField),
		PasskeyResponse(c))
	if err == nil {
		err = p.signIn(c, auth)
	}
	return showRefusal(c, err, p.showLogin)
}

// PasskeyResponse reads the fields that passkey.js fills in.
func PasskeyResponse(c *web.Call) passkey.Response {
	return passkey.Response{Ceremony: c.Form.Get("ceremony"), Credential: []byte(c.Form.Get("credential"))}
}
