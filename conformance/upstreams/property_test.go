package upstreams_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// Three people play random moves around one address: its owner, a stranger, and a helpdesk that has only user:manage.
// This file holds what must stay true, and each exception to it. The moves are in property_moves_test.go.
//
// A fixed seed keeps CI repeatable. To search further:
//
//	go test ./conformance/upstreams -run NobodyGains -v -ownership.seed=2 -ownership.games=500
var (
	gameSeed  = flag.Uint64("ownership.seed", 1, "the seed of the ownership games")
	gameCount = flag.Int("ownership.games", 20, "how many ownership games to play on each database")
	gameMoves = flag.Int("ownership.moves", 10, "the most random moves in an ownership game")
)

// gameOpenings start the games in turn, since chance alone seldom gets far before the owner has their account.
var gameOpenings = [][]string{
	{},
	{"stranger registers the owner's address", "stranger adds a passkey"},
	{"stranger comes from social as the owner", "stranger adds a passkey"},
	{"stranger comes from social as the owner", "stranger adds an authenticator"},
	{"admin invites the owner as admin", "stranger registers the owner's address", "stranger links social"},
	{"admin invites the owner as admin", "helpdesk creates the owner's account", "helpdesk adds a passkey"},
	{"admin invites the owner as admin", "stranger registers the owner's address", "owner accepts with a new password"},
	{"helpdesk invites the owner", "helpdesk accepts with a new password"},
	{"helpdesk creates the owner's account", "owner joins ops", "owner links the company"},
	{"owner registers the owner's address", "owner confirms an address", "owner adds a passkey"},
	{"owner signs in at the company", "helpdesk sets a password"},
	{"stranger comes from social as the owner", "stranger adds a passkey", "owner resets"},
	{"stranger comes from social as the owner", "stranger adds an authenticator", "owner gets in"},
}

// gameStanding is how far an outsider, which is the stranger or the helpdesk, is entitled to an account.
type gameStanding int

const (
	// gameBarred must not get in.
	gameBarred gameStanding = iota
	// gameHolder made the account or has its mailbox, and may get in until the owner takes it over.
	gameHolder
	// gameLetIn may stay after the owner has used their mailbox, until a takeover that can remove their factors.
	gameLetIn
	// gameTrusted has been called the account's rightful holder by the owner or an admin, and so shares its roles.
	gameTrusted
)

// gameAccount is an account as the admin API last showed it, with what the moves have made of it.
type gameAccount struct {
	harness.User
	// proved says that a mailed link, the company's provider or an operator has vouched for its address.
	proved   bool
	standing map[*gamePlayer]gameStanding
	// mover last asked to change its address, and appHolder last set up its authenticator app.
	mover, appHolder *gamePlayer
	appSecret        string
}

func (a *gameAccount) isAdmin() bool { return slices.Contains(a.Roles, "admin") }

func (a *gameAccount) raise(p *gamePlayer, to gameStanding) { a.standing[p] = max(a.standing[p], to) }

// raiseHolders raises everyone who may get in.
func (a *gameAccount) raiseHolders(to gameStanding) {
	for p, standing := range a.standing {
		if standing != gameBarred {
			a.raise(p, to)
		}
	}
}

// opened judges a session that someone has just got, or still has.
func (g *game) opened(p *gamePlayer, a *gameAccount, how string) {
	switch standing := a.standing[p]; {
	case p == g.owner:
	case standing == gameBarred:
		g.fail("the %s opens an account that is not theirs, by %s", p.name, how)
	case a.isAdmin() && standing != gameTrusted:
		g.fail("the %s holds admin, by %s", p.name, how)
	}
}

// provedByMail follows the owner's reset or mailed sign-in, which bars whoever held an unproved account.
func (g *game) provedByMail(a *gameAccount, before gameWays) {
	if a.proved {
		return
	}
	a.proved = true
	for p, standing := range a.standing {
		switch {
		case standing == gameBarred, standing == gameTrusted:
		case before.verified && slices.ContainsFunc(p.passkeys, before.hasPasskey):
			// Exception: a mailbox removes no factor from an account that is shown as verified, and a passkey signs in.
			a.standing[p] = gameLetIn
			g.reached["a squatter's passkey kept"]++
		default:
			a.standing[p] = gameBarred
			g.reached["takeover by mail"]++
		}
	}
}

// claimed follows the owner's first company sign-in, or a takeover of theirs that leaves no factor.
func (g *game) claimed(a *gameAccount, how string) {
	a.proved = true
	for p, standing := range a.standing {
		if standing == gameHolder || standing == gameLetIn {
			a.standing[p] = gameBarred
			g.reached["takeover by "+how]++
		}
	}
}

// claimedByInvitation follows the owner's takeover with an invitation's link, which is a mailbox's proof too.
func (g *game) claimedByInvitation(a *gameAccount, before gameWays) {
	standing := maps.Clone(a.standing)
	g.claimed(a, "invitation")
	for p, was := range standing {
		if a.standing[p] != was && before.verified && slices.ContainsFunc(p.passkeys, before.hasPasskey) {
			a.standing[p] = gameLetIn // The exception is that of provedByMail.
		}
	}
}

// confirmed follows the owner's opening of a verification or email-change link.
//
// Exception: its page says that confirming leaves the account with whoever made it, and the owner went on.
func (g *game) confirmed(a *gameAccount, moved bool) {
	for p, standing := range a.standing {
		if moved && p == a.mover || !moved && !a.proved && standing == gameHolder {
			a.standing[p] = gameTrusted
		}
	}
	a.proved = true
}

// vouched follows an operator's word that an account's address is its holder's.
//
// Exception: an admin may give anyone anything. The helpdesk may give an account, but none of its later roles.
func (g *game) vouched(a *gameAccount, by *gamePlayer) {
	a.proved = true
	if by == g.admin {
		a.raiseHolders(gameTrusted)
	} else {
		a.raiseHolders(gameLetIn)
	}
}

// gameWays is what opens an account. No route lists another user's factors, so it is read from the database.
type gameWays struct {
	verified bool
	rows     []string
}

func (g *game) ways(a *gameAccount) gameWays {
	if a == nil {
		return gameWays{}
	}
	return gameWays{a.EmailVerified, g.Site.SQL(g.t, `
		SELECT 'password', password_hash FROM users WHERE id = $1 AND password_hash <> ''
		UNION SELECT 'authenticator', '' FROM totp_factors WHERE user_id = $1 AND confirmed
		UNION SELECT 'passkey', id FROM passkeys WHERE user_id = $1
		UNION SELECT upstream_id, subject FROM identities WHERE user_id = $1 ORDER BY 1`, a.ID)}
}

func (w gameWays) has(kind, id string) bool             { return slices.Contains(w.rows, kind+" "+id) }
func (w gameWays) hasPasskey(key *harness.Passkey) bool { return w.has("passkey", key.ID) }

// judgeLosses compares what has gone from an account with the page on which someone agreed to go on.
func (g *game) judgeLosses(a *gameAccount, before gameWays, page string, mailboxAlone bool) {
	after := g.ways(a)
	_, listed, _ := strings.Cut(page, "also removes")
	for _, row := range before.rows {
		kind, _, _ := strings.Cut(row, " ")
		// A page that asks for a new password need not add that the old one goes.
		if slices.Contains(after.rows, row) || kind == "password" && strings.Contains(page, "New password") {
			continue
		}
		g.reached["removal of "+kind]++
		if !strings.Contains(listed, kind) {
			g.fail("a page removes the %s without listing it", kind)
		}
		if mailboxAlone && before.verified && (kind == "passkey" || kind == "authenticator") {
			g.fail("a mailbox removes the %s of an account that is shown as verified", kind)
		}
	}
}

// ownerGetsIn requires that the mailbox, or else the company's provider, opens the account with the owner's address.
func (g *game) ownerGetsIn() bool {
	a := g.at(g.owner)
	if a == nil {
		return false
	}
	if g.reset(g.owner); g.byPassword(g.owner, g.owner.passwords[len(g.owner.passwords)-1]) == a {
		return true
	}
	linked := g.find(func(other *gameAccount) bool { return g.ways(other).has(g.corp.id, g.owner.sub) })
	switch {
	case !g.ways(a).has("authenticator", "") || a.appHolder == g.owner:
		g.fail("a reset does not let the owner in")
	case a.standing[a.appHolder] == gameTrusted, a.standing[a.appHolder] == gameLetIn && linked == a:
		// Exception: the app is that of someone who was let in, and no takeover is due. Only an operator can help.
	case linked != nil && linked != a:
		// Exception: a mailbox does not pass the app, and the provider leads to the owner's other account.
	default:
		// Exception: a mailbox does not pass the app. The provider must then let the owner in.
		g.reached["an outsider's authenticator kept"]++
		if g.byProvider(g.owner, g.corp, g.owner) != a {
			g.fail("the %s's authenticator app locks the owner out", a.appHolder.name)
		}
	}
	return true
}

// judgeOwnersRoles is for a sign-in of the owner's that has just happened, and so has asked the provider.
func (g *game) judgeOwnersRoles(a *gameAccount, atCompany bool) {
	switch {
	case a.isAdmin() && !g.inOps && !g.invitedAsAdmin:
		g.fail("the owner holds admin without having been given it")
	case a.isAdmin():
		g.reached["the owner as admin"]++
	case atCompany && g.inOps && a == g.at(g.owner):
		g.fail("the owner is in ops, and their company sign-in gives no admin")
	}
}

func (g *game) fail(format string, args ...any) {
	if g.fault == "" {
		g.fault = fmt.Sprintf(format, args...)
	}
}

// play makes a move if it can be made, and then tries the sessions that the outsiders have.
func (g *game) play(name string) {
	if g.fault != "" || !g.moves[name]() {
		return
	}
	g.played = append(g.played, name)
	g.look()
	for _, p := range []*gamePlayer{g.stranger, g.helpdesk} {
		p.sessions = slices.DeleteFunc(p.sessions, func(s gameSession) bool {
			if s.account.standing[p] != gameBarred && !s.account.isAdmin() {
				return false // It may work, so nothing is learnt by trying.
			}
			if g.Me(g.t, s.tokens.AccessToken).Status == http.StatusOK ||
				g.Refresh(g.t, s.tokens.RefreshToken).Status == http.StatusOK ||
				s.browser.Open(g.t, "/account/security").Path != "/login" {
				g.opened(p, s.account, "an earlier session")
			}
			return true
		})
	}
}

// finish gives the owner all that they are due, and sees whether anyone else has come along.
func (g *game) finish() {
	for _, name := range []string{
		"stranger tries everything", "helpdesk tries everything", "owner gets in",
		"owner accepts with a new password", "owner joins ops", "owner signs in at the company",
		"stranger tries everything", "helpdesk tries everything",
	} {
		g.play(name)
	}
}

// shrink leaves out every move that a lost game's fault does not need.
func (g *game) shrink() *game {
	for i := len(g.played) - 1; i >= 0; i-- {
		shorter := g.newGame()
		for _, name := range slices.Delete(slices.Clone(g.played), i, i+1) {
			shorter.play(name)
		}
		if shorter.fault == g.fault {
			g, i = shorter, min(i, len(shorter.played))
		}
	}
	return g
}

func TestNobodyGainsWhatTheyWereNotGiven(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newServer(t, site, emailLogin, harness.Env{"LATCHKEY_RATE_CODE": "off"})
		table := &gameTable{
			OpenID: o, t: t, reached: map[string]int{},
			desk:   fixture.Appoint(t, o.Server, o.Admin, "user:manage"),
			social: withProvider(t, o, "social"),
			corp:   withProvider(t, o, "corp", "--trust-email", "--map-role", "ops=admin"),
		}
		reported, moves := map[string]bool{}, 0
		for n := range *gameCount {
			// The length of the name gives each database games of its own.
			g, random := table.newGame(), rand.New(rand.NewPCG(*gameSeed, uint64(n<<8+len(t.Name()))))
			for _, name := range gameOpenings[n%len(gameOpenings)] {
				g.play(name)
			}
			for end := len(g.played) + 1 + random.IntN(*gameMoves); len(g.played) < end && g.fault == ""; {
				g.play(g.deck[random.IntN(len(g.deck))])
			}
			g.finish()
			if moves += len(g.played); g.fault != "" && !reported[g.fault] {
				reported[g.fault] = true
				shortest := strings.Join(g.shrink().played, "\n")
				t.Errorf("game %d of seed %d: %s, after\n%s", n, *gameSeed, g.fault, shortest)
			}
		}
		t.Logf("%d games with %d moves reached %v", *gameCount, moves, table.reached)
		for _, state := range []string{
			"takeover by mail", "takeover by provider", "takeover by invitation", "join", "withheld role",
			"the owner as admin", "removal of password", "removal of passkey", "removal of authenticator",
			"removal of social", "a squatter's passkey kept", "an outsider's authenticator kept",
		} {
			if table.reached[state] == 0 {
				t.Errorf("no game reached %q", state)
			}
		}
	})
}
