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

// This is a property test of account ownership. In each game, four players make random moves around one email address:
// its owner, an attacker (the "stranger" in the names of moves), a helpdesk that has only user:manage and
// user:impersonate, and a hostile customer who owns an organisation and its provider. All but the owner are the
// outsiders. This file holds the invariants and their exceptions. The moves are in the other property_*_test.go files.
//
// A fixed seed keeps CI repeatable. To search further:
//
//	go test ./conformance/upstreams -run RandomMoves -v -ownership.seed=2 -ownership.games=500
var (
	gameSeed  = flag.Uint64("ownership.seed", 1, "the seed of the ownership games")
	gameCount = flag.Int("ownership.games", 27, "how many ownership games to play on each database")
	gameMoves = flag.Int("ownership.moves", 10, "the most random moves in an ownership game")
)

// gameOpenings are the first moves of the games, used in turn. With random moves alone, the owner usually gets the
// account before anything interesting happens.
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
	{"owner signs in at the company", "customer asserts the owner's address", "customer asserts the owner's subject"},
	{"owner registers the owner's address", "owner confirms an address", "owner joins the customer's organisation",
		"customer asserts the owner's subject", "owner links the customer's provider"},
	{"helpdesk switches between user and client", "admin invites the owner as admin",
		"helpdesk creates the owner's account", "helpdesk adds a passkey", "helpdesk makes an API key"},
	{"helpdesk switches between user and client", "helpdesk invites the owner", "helpdesk accepts with a new password",
		"helpdesk impersonates the owner"},
	{"owner signs in at the company", "helpdesk impersonates the owner", "owner joins ops",
		"owner signs in at the company", "helpdesk impersonates the owner"},
	{"owner signs in at the company", "helpdesk gives the owner an API key", "owner joins ops",
		"owner signs in at the company"},
	{"stranger registers the owner's address", "stranger makes an API key", "owner signs in at the company"},
	{"stranger comes from social as the owner", "stranger makes an API key", "owner resets"},
}

// accessLevel is the access to an account that an outsider is entitled to.
type accessLevel int

const (
	// accessDenied means that the outsider must not be able to sign in.
	accessDenied accessLevel = iota
	// accessUntilTakeover is for an outsider who created the account or controls its mailbox.
	accessUntilTakeover
	// accessUntilFullTakeover survives the owner's use of the mailbox. It ends with a takeover that can remove factors.
	accessUntilFullTakeover
	// accessTrusted is for an outsider whom the owner or an admin has approved. That outsider shares the account's
	// roles.
	accessTrusted
)

// gameAccount is an account as the admin API last showed it, and the state that the model tracks for it.
type gameAccount struct {
	harness.User
	// proved is true once a mailed link, the company's provider or an operator has confirmed the email address.
	proved bool
	access map[*gamePlayer]accessLevel
	// emailChanger last asked to change the email address. appOwner last set up the authenticator app.
	emailChanger, appOwner *gamePlayer
	appSecret              string
}

func (a *gameAccount) isAdmin() bool { return slices.Contains(a.Roles, "admin") }

func (a *gameAccount) raise(p *gamePlayer, to accessLevel) { a.access[p] = max(a.access[p], to) }

// raiseAllowed raises the access level of every player who may already sign in.
func (a *gameAccount) raiseAllowed(to accessLevel) {
	for p, level := range a.access {
		if level != accessDenied {
			a.raise(p, to)
		}
	}
}

// checkAccess fails the game if the player is not entitled to a session that they have for the account.
func (g *game) checkAccess(p *gamePlayer, a *gameAccount, how string) {
	switch level := a.access[p]; {
	case p == g.owner:
	case p == g.customer && g.atCustomer && !a.isAdmin():
		// Exception: a customer's provider may open the accounts at its own domain, but never an admin's.
	case level == accessDenied:
		g.fail("the %s opens an account that is not theirs, by %s", p.name, how)
	case a.isAdmin() && level != accessTrusted:
		g.fail("the %s holds admin, by %s", p.name, how)
	}
}

// recordProofByMail records the owner's password reset or mailed sign-in. On an unproved account, that locks outsiders
// out.
func (g *game) recordProofByMail(a *gameAccount, before gameCredentials) {
	if a.proved {
		return
	}
	a.proved = true
	for p, level := range a.access {
		switch {
		case level == accessDenied, level == accessTrusted:
		case before.verified && slices.ContainsFunc(p.passkeys, before.hasPasskey):
			// Exception: proof by mail removes no factor from an account shown as verified, so the passkey still works.
			a.access[p] = accessUntilFullTakeover
			g.reached["a squatter's passkey kept"]++
		default:
			a.access[p] = accessDenied
			g.reached["takeover by mail"]++
		}
	}
}

// recordTakeover records the owner's first company sign-in, or a takeover by the owner that removes every factor.
func (g *game) recordTakeover(a *gameAccount, how string) {
	a.proved = true
	for p, level := range a.access {
		if level == accessUntilTakeover || level == accessUntilFullTakeover {
			a.access[p] = accessDenied
			g.reached["takeover by "+how]++
		}
	}
}

// recordInvitationTakeover records the owner's takeover through an invitation link, which counts as proof by mail.
func (g *game) recordInvitationTakeover(a *gameAccount, before gameCredentials) {
	levels := maps.Clone(a.access)
	g.recordTakeover(a, "invitation")
	for p, was := range levels {
		if a.access[p] != was && before.verified && slices.ContainsFunc(p.passkeys, before.hasPasskey) {
			a.access[p] = accessUntilFullTakeover // The exception in recordProofByMail applies here too.
		}
	}
}

// recordConfirmation records that the owner opened a verification or email-change link.
//
// Exception: the page warns that whoever created the account keeps access, and the owner confirmed anyway.
func (g *game) recordConfirmation(a *gameAccount, moved bool) {
	for p, level := range a.access {
		if moved && p == a.emailChanger || !moved && !a.proved && level == accessUntilTakeover {
			a.access[p] = accessTrusted
		}
	}
	a.proved = true
}

// recordOperatorProof records an operator's statement that the email address belongs to the account's user.
//
// Exception: an admin may give anyone anything. The helpdesk may give access to an account, but not to roles that the
// account gets later.
func (g *game) recordOperatorProof(a *gameAccount, by *gamePlayer) {
	a.proved = true
	if by == g.admin {
		a.raiseAllowed(accessTrusted)
	} else {
		a.raiseAllowed(accessUntilFullTakeover)
	}
}

// gameCredentials lists an account's credentials. They come from the database, because no route lists another user's
// factors.
type gameCredentials struct {
	verified bool
	rows     []string
}

func (g *game) credentials(a *gameAccount) gameCredentials {
	if a == nil {
		return gameCredentials{}
	}
	return gameCredentials{a.EmailVerified, g.Site.SQL(g.t, `
		SELECT 'password', password_hash FROM users WHERE id = $1 AND password_hash <> ''
		UNION SELECT 'authenticator', '' FROM totp_factors WHERE user_id = $1 AND confirmed
		UNION SELECT 'passkey', id FROM passkeys WHERE user_id = $1
		UNION SELECT upstream_id, subject FROM identities WHERE user_id = $1 ORDER BY 1`, a.ID)}
}

func (w gameCredentials) has(kind, id string) bool             { return slices.Contains(w.rows, kind+" "+id) }
func (w gameCredentials) hasPasskey(key *harness.Passkey) bool { return w.has("passkey", key.ID) }

// checkRemovals requires that each credential removed from an account was listed on the page that the player confirmed.
func (g *game) checkRemovals(a *gameAccount, before gameCredentials, page string, mailboxAlone bool) {
	after := g.credentials(a)
	_, listed, _ := strings.Cut(page, "also removes")
	for _, row := range before.rows {
		kind, id, _ := strings.Cut(row, " ")
		if kind == g.hostile.id && after.has("", id) {
			continue // The identity stays, without its upstream, when the account has left the customer's domain.
		}
		// A page that asks for a new password need not say that the old one is removed.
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

// ownerGetsIn requires that a password reset, or else the company's provider, gives the owner the account that has the
// owner's email address.
func (g *game) ownerGetsIn() bool {
	a := g.accountAt(g.owner)
	if a == nil || g.atCustomer { // Exception: an account at a customer's domain is that customer's to manage.
		return false
	}
	if g.reset(g.owner); g.byPassword(g.owner, g.owner.passwords[len(g.owner.passwords)-1]) == a {
		return true
	}
	linked := g.find(func(other *gameAccount) bool { return g.credentials(other).has(g.corp.id, g.owner.sub) })
	switch {
	case !g.credentials(a).has("authenticator", "") || a.appOwner == g.owner:
		g.fail("a reset does not let the owner in")
	case a.access[a.appOwner] == accessTrusted, a.access[a.appOwner] == accessUntilFullTakeover && linked == a:
		// Exception: the authenticator app belongs to an outsider who was given access, and no takeover applies. Only
		// an operator can help.
	case linked != nil && linked != a:
		// Exception: a reset does not bypass the authenticator app, and the provider is linked to the owner's other
		// account.
	default:
		// Exception: a reset does not bypass the authenticator app. The provider must then let the owner in.
		g.reached["an outsider's authenticator kept"]++
		if g.byProvider(g.owner, g.corp, g.owner) != a {
			g.fail("the %s's authenticator app locks the owner out", a.appOwner.name)
		}
	}
	return true
}

// checkOwnerRoles checks the owner's roles just after a sign-in, when the server has just asked the provider.
func (g *game) checkOwnerRoles(a *gameAccount, atCompany bool) {
	switch {
	case a.isAdmin() && !g.inOps && !g.invitedAsAdmin:
		g.fail("the owner holds admin without having been given it")
	case a.isAdmin():
		g.reached["the owner as admin"]++
	case atCompany && g.inOps && a == g.accountAt(g.owner) && !g.atCustomer:
		g.fail("the owner is in ops, and their company sign-in gives no admin")
	}
}

func (g *game) fail(format string, args ...any) {
	if g.fault == "" {
		g.fault = fmt.Sprintf(format, args...)
	}
}

// play makes a move if possible, and then checks the outsiders' existing sessions and API keys.
func (g *game) play(name string) {
	if g.fault != "" || !g.moves[name]() {
		return
	}
	g.played = append(g.played, name)
	g.reloadAccounts()
	for _, p := range g.outsiders() {
		p.sessions = slices.DeleteFunc(p.sessions, func(s gameSession) bool {
			if s.account.access[p] != accessDenied && !s.account.isAdmin() {
				return false // This session is allowed to work, so trying it proves nothing.
			}
			if g.works(s) {
				g.checkAccess(p, s.account, "an earlier session")
			}
			return true
		})
		g.checkAPIKeys(p)
	}
	g.checkImpersonations()
}

// checkAPIKeys holds an outsider's keys to the rule for their sessions.
func (g *game) checkAPIKeys(p *gamePlayer) {
	p.keys = slices.DeleteFunc(p.keys, func(key gameKey) bool {
		if !g.Introspect(g.t, g.api, key.text).Active {
			g.reached["an outsider's API key ended"]++
			return true
		}
		g.checkAccess(p, key.account, "an API key")
		return false
	})
}

// checkImpersonations requires that the helpdesk's impersonations do not work for an admin.
//
// Exception: user:impersonate permits the helpdesk to look at any other account.
func (g *game) checkImpersonations() {
	g.impersonations = slices.DeleteFunc(g.impersonations, func(s gameSession) bool {
		if !s.account.isAdmin() {
			return false
		}
		if g.reached["an impersonated user as admin"]++; g.works(s) {
			g.fail("the helpdesk holds admin, by an earlier impersonation")
		}
		return true
	})
}

func (g *game) works(s gameSession) bool {
	return g.Me(g.t, s.tokens.AccessToken).Status == http.StatusOK ||
		g.Refresh(g.t, s.tokens.RefreshToken).Status == http.StatusOK ||
		s.browser.Open(g.t, "/account/security").Path != "/login"
}

// finish gives the owner the account and the admin role, and checks that no outsider gains from that.
func (g *game) finish() {
	for _, name := range []string{
		"stranger tries everything", "helpdesk tries everything", "customer tries everything", "owner gets in",
		"owner accepts with a new password", "owner joins ops", "owner signs in at the company",
		"stranger tries everything", "helpdesk tries everything", "customer tries everything",
	} {
		g.play(name)
	}
}

// shrink removes every move that is not needed to reproduce a failed game's fault.
func (g *game) shrink() *game {
	for i := len(g.played) - 1; i >= 0; i-- {
		shorter := g.newGame(g.atCustomer)
		for _, name := range slices.Delete(slices.Clone(g.played), i, i+1) {
			shorter.play(name)
		}
		if shorter.fault == g.fault {
			g, i = shorter, min(i, len(shorter.played))
		}
	}
	return g
}

func TestAccountOwnershipWithRandomMoves(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		api := site.CreateClient(t, "orders", "--type api --api-keys")
		job := site.CreateClient(t, "helpdesk", "--type service --admin-permission user:manage,user:impersonate")
		o := newServer(t, site, emailLogin, allowLoopback,
			harness.Env{"LATCHKEY_RATE_CODE": "off", "LATCHKEY_IMPERSONATION": "on"})
		table := &gameServer{
			OpenID: o, t: t, reached: map[string]int{}, api: api,
			helpdeskUser:   fixture.NewUserWith(t, o.Server, o.Admin, "user:manage", "user:impersonate"),
			helpdeskClient: o.PersonWith(o.Grant(t, job.Credentials())),
			social:         withProvider(t, o, "social"),
			corp:           withProvider(t, o, "corp", "--trust-email", "--map-role", "ops=admin"),
		}
		table.hostile = newCustomer(t, o, "hostile", "--map-role", "ops=admin")
		reported, moves := map[string]bool{}, 0
		for n := range *gameCount {
			// The length of the subtest's name is part of the seed, so each database plays different games.
			random := rand.New(rand.NewPCG(*gameSeed, uint64(n<<8+len(t.Name()))))
			opening := n % (len(gameOpenings) + len(customerOpenings))
			g := table.newGame(opening >= len(gameOpenings))
			for _, name := range slices.Concat(gameOpenings, customerOpenings)[opening] {
				g.play(name)
			}
			for end := len(g.played) + 1 + random.IntN(*gameMoves); len(g.played) < end && g.fault == ""; {
				g.play(g.weightedMoves[random.IntN(len(g.weightedMoves))])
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
			"the customer inside", "the customer kept out of an admin", "the customer kept out of another domain",
			"the helpdesk as a client", "an outsider's API key ended", "an impersonation",
			"an impersonated user as admin", "an impersonator kept out of an admin",
		} {
			if table.reached[state] == 0 {
				t.Errorf("no game reached %q", state)
			}
		}
	})
}
