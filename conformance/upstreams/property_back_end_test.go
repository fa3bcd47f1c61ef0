package upstreams_test

import (
	"net/http"
	"slices"

	"github.com/latchkey/latchkey/conformance/harness"
)

type gameKey struct {
	account *gameAccount
	text    string
}

// defineBackEndMoves adds the moves with clients of the admin API, API keys and impersonation.
func (g *game) defineBackEndMoves(add func(weight int, p *gamePlayer, does string, move func() bool)) {
	for _, p := range g.outsiders() {
		add(6, p, "makes an API key", g.inSession(p, func(s gameSession) { g.makeKey(p, s) }))
	}
	add(3, g.helpdesk, "gives the owner an API key", func() bool {
		a := g.target()
		if a == nil {
			return false
		}
		made := g.helpdesk.operator.Call(g.t, "POST /api/admin/users/"+a.UUID+"/api-keys", object{"api": g.api.ID})
		if made.Status == http.StatusCreated {
			// Exception: user:manage permits the helpdesk to use the key, as it does a password that it has set.
			a.raise(g.helpdesk, accessUntilFullTakeover)
			g.helpdesk.keys = append(g.helpdesk.keys, gameKey{a, made.Text(g.t, "data", "key")})
		}
		return true
	})
	add(3, g.helpdesk, "impersonates the owner", g.impersonate)
	add(2, g.helpdesk, "switches between user and client", func() bool {
		if g.helpdesk.operator.AccessToken == g.helpdeskClient.AccessToken {
			g.helpdesk.operator = g.helpdeskUser
		} else {
			g.helpdesk.operator = g.helpdeskClient
			g.reached["the helpdesk as a client"]++
		}
		return true
	})
}

func (g *game) makeKey(p *gamePlayer, s gameSession) {
	person := g.as(p, s)
	made := person.Call(g.t, "POST /api/auth/api-keys", object{"api": g.api.ID, "password": person.Password})
	if made.Status == http.StatusCreated {
		p.keys = append(p.keys, gameKey{s.account, made.Text(g.t, "data", "key")})
	}
}

// impersonate signs the helpdesk in as the target account. The helpdesk then tries to keep that access, with any
// password that it knows.
func (g *game) impersonate() bool {
	p, a := g.helpdesk, g.target()
	if a == nil {
		return false
	}
	asked := p.operator.Call(g.t, "POST /api/admin/users/"+a.UUID+"/impersonate", object{"reason": "A ticket"})
	if a.isAdmin() {
		if g.reached["an impersonator kept out of an admin"]++; asked.Status != http.StatusForbidden {
			g.fail("the helpdesk impersonates an admin")
		}
		return true
	}
	s, before, keys := gameSession{account: a, browser: g.NewVisitor(g.t)}, g.credentials(a), len(p.keys)
	s.browser.Open(g.t, asked.Want(g.t, http.StatusOK).Text(g.t, "data", "url")).WantPage(g.t, "/account")
	exchanged := g.Do(g.t, g.app.exchange(g.t, s.browser.Open(g.t, g.next)))
	s.tokens = harness.Data[harness.Tokens](g.t, exchanged, http.StatusOK)
	g.impersonations = append(g.impersonations, s)
	g.reached["an impersonation"]++

	email := a.Email
	g.addPasskey(p, s)
	g.addApp(p, s)
	g.makeKey(p, s)
	g.link(p, s, g.social, g.owner)
	g.changeEmail(p, s, p)
	g.changePassword(p, s)
	if g.reloadAccounts(); !slices.Equal(g.credentials(a).rows, before.rows) || len(p.keys) > keys || a.Email != email {
		g.fail("the helpdesk changes a credential during an impersonation")
	}
	return true
}
