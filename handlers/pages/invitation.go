package pages

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/passkey"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	invitationPage   = page.Load(templates, "invitation.html")
	firstPasskeyPage = page.Load(templates, "first_passkey.html")
)

func (p *Pages) invitationRoutes() []web.Route {
	return []web.Route{
		page.Get(invitation.Path, blank(p.showInvitation)),
		p.Post(invitation.Path, p.invited(p.chooseWayIn)),
		p.Post(invitation.Path+"/passkey", p.invited(p.acceptWithPasskey)),
	}
}

func (p *Pages) showInvitation(c *web.Call, problem *refusal.Error) error {
	token := c.Form.Get("token")
	invited, err := p.Invitations.Find(c.Context(), token)
	if refusal.Is(err, refusal.Invalid) {
		return p.Say(c, page.Message{
			Title: "This link no longer works", Problem: refusal.From(err), Link: "/login", LinkText: "Sign in",
		})
	} else if err != nil {
		return err
	}
	all, err := p.Upstreams.All(c.Context())
	if err != nil {
		return err
	}
	return p.Render(c, invitationPage, page.Page{Title: "Create your account", Problem: problem, Data: struct {
		Token, Email string
		Upstreams    upstream.Upstreams
		Passkeys     bool
	}{token, invited.Email, all, p.Passkeys.Usable() == nil}})
}

// invited wraps the target of an invitation's form, and shows a refusal on its first page.
func (p *Pages) invited(handle func(*web.Call, *storage.Invitation) error) func(*web.Call) error {
	return func(c *web.Call) error {
		invited, err := p.Invitations.Find(c.Context(), c.Form.Get("token"))
		if err == nil {
			err = handle(c, invited)
		}
		return retry(c, refusal.Reword(err, refusal.Conflict,
			"An account with this email or username already exists"), p.showInvitation)
	}
}

func newcomerOf(c *web.Call) account.Newcomer {
	return account.Newcomer{Profile: account.Profile{Name: c.Form.Get("name"), Username: c.Form.Get("username")}}
}

func (p *Pages) chooseWayIn(c *web.Call, invited *storage.Invitation) error {
	if id := c.Form.Get("upstream"); id != "" {
		location, err := p.Upstreams.Begin(c.Context(), upstream.Trip{
			UpstreamID: id, BoundTo: p.FormToken(c), Invitation: c.Form.Get("token"), Hint: invited.Email,
		})
		if err != nil {
			return err
		}
		return p.SendTo(c, location)
	}
	newcomer := newcomerOf(c)
	if c.Form.Has("passkey") {
		return p.askFirstPasskey(c, invited, newcomer.Profile)
	}
	newcomer.Password = new(c.Form.Get("password"))
	proof, err := p.Invitations.Accept(c.Context(), invited, newcomer)
	if err != nil {
		return err
	}
	return p.signIn(c, proof)
}

func (p *Pages) askFirstPasskey(c *web.Call, invited *storage.Invitation, profile account.Profile) error {
	user := invitation.Invitee(invited)
	profile.Email = user.Email
	if err := profile.Apply(user).Err(); err != nil { // now, so that a bad name leaves no orphan in the authenticator
		return err
	}
	challenge, err := p.Passkeys.BeginFirst(c.Context(), user, p.FormToken(c))
	if err != nil {
		return err
	}
	return p.Render(c, firstPasskeyPage, page.Page{Title: "Create your passkey", Data: struct {
		passkey.Challenge
		account.Profile
		Token string
	}{challenge, profile, c.Form.Get("token")}})
}

func (p *Pages) acceptWithPasskey(c *web.Call, invited *storage.Invitation) error {
	first, err := p.Passkeys.FinishFirst(invitation.Invitee(invited), p.FormToken(c), PasskeyResponse(c))
	if err != nil {
		return err
	}
	newcomer := newcomerOf(c)
	newcomer.Then = first.Store
	made, err := p.Invitations.Accept(c.Context(), invited, newcomer)
	if err != nil {
		return err
	}
	return p.signIn(c, first.Proof(made.User()))
}
