package pages

import (
	"context"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/recovery"
	"github.com/latchkey/latchkey/internal/refusal"
)

// linkPage is the page that a mailed link opens. Only its form spends the
// link, since mail scanners fetch every URL. The link's token is the form's
// secret, so it needs no cookie.
type linkPage struct {
	*Pages
	path, title string
	renewAt     string
	body        page.Template
	peek        func(ctx context.Context, token string) (email string, err error)
	spend       func(c *web.Call, token string) error
	done        page.Message
}

func (p *Pages) linkRoutes() []web.Route {
	reset := linkPage{
		Pages: p, path: "/reset-password", title: "Choose a new password", renewAt: "/forgot-password", body: page.Load(templates, "reset.html"),
		peek: p.Recovery.PeekReset,
		spend: func(c *web.Call, token string) error {
			return p.Recovery.Reset(c.Context(), token, c.Form.Get("password"))
		},
		done: page.Message{Title: "Password changed", Text: "You can now sign in with your new password.", Link: "/login", LinkText: "Sign in"},
	}
	verify := linkPage{
		Pages: p, path: "/verify-email", title: "Confirm your email address", renewAt: "/resend-verification", body: page.Load(templates, "verify.html"),
		peek:  p.Recovery.PeekVerification,
		spend: func(c *web.Call, token string) error { return p.Recovery.Verify(c.Context(), token) },
		done:  page.Message{Title: "Email address confirmed", Text: "You can close this page."},
	}
	return append(reset.routes(), verify.routes()...)
}

func (l linkPage) routes() []web.Route {
	return []web.Route{
		page.Get(l.path, func(c *web.Call) error { return l.show(c, nil) }),
		page.Accept(l.path, l.submit),
	}
}

func (l linkPage) show(c *web.Call, problem *refusal.Error) error {
	token := c.Form.Get("token")
	email, err := l.peek(c.Context(), token)
	if refusal.Is(err, refusal.Invalid) {
		return l.Say(c, page.Message{
			Title: "This link no longer works", Problem: refusal.From(recovery.ErrDeadLink), Link: l.renewAt, LinkText: "Ask for a new link",
		})
	}
	if err != nil {
		return err
	}
	return l.Render(c, l.body, page.Page{Title: l.title, Problem: problem, Data: struct{ Token, Email string }{token, email}})
}

func (l linkPage) submit(c *web.Call) error {
	if err := l.spend(c, c.Form.Get("token")); err != nil {
		return retry(c, err, l.show)
	}
	return l.Say(c, l.done)
}
