package upstreams_test

import (
	"cmp"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// gameTable is the server that all games share.
type gameTable struct {
	fixture.OpenID
	t            *testing.T
	social, corp scene
	desk         harness.Person
	// reached counts the states without which the games would show little.
	reached map[string]int
}

// gamePlayer is a person with all that they know or hold. They forget nothing that might still work.
type gamePlayer struct {
	// They have the same sub at both providers. At the company it goes with their own address.
	name, email, sub string
	// operator is how the admin and the helpdesk call the admin API.
	operator harness.Person

	passwords          []gamePassword
	passkeys           []*harness.Passkey
	sessions           []gameSession
	links, invitations []string
}

type gamePassword struct {
	account *gameAccount
	text    string
}

type gameSession struct {
	account *gameAccount
	tokens  harness.Tokens
	browser *harness.Visitor
}

// game is one sequence of moves, with addresses of its own.
type game struct {
	*gameTable
	tag                              string
	owner, stranger, helpdesk, admin *gamePlayer
	accounts                         []*gameAccount
	inOps, invitedAsAdmin            bool
	// A sign-in on the pages goes on to next, where app gets tokens for it.
	app  handoff
	next string

	// A move reports whether it could be tried. The deck has each name as often as it should be drawn.
	moves        map[string]func() bool
	deck, played []string
	fault        string
}

func (table *gameTable) newGame() *game {
	g := &game{gameTable: table, tag: harness.NewAccount().Username, app: newHandoff(), moves: map[string]func() bool{}}
	g.next = g.NewVisitor(g.t).Open(g.t, g.app.path()).Form(g.t, "password", "").Form.Get("next")
	player := func(name string, operator harness.Person) *gamePlayer {
		sub := name + "." + g.tag
		return &gamePlayer{name: name, email: sub + "@example.com", sub: sub, operator: operator}
	}
	g.owner, g.stranger = player("owner", harness.Person{}), player("stranger", harness.Person{})
	g.helpdesk, g.admin = player("helpdesk", g.desk), player("admin", g.Admin)
	g.deal()
	return g
}

func (g *game) deal() {
	owner, stranger, helpdesk, admin := g.owner, g.stranger, g.helpdesk, g.admin
	add := func(weight int, p *gamePlayer, does string, move func() bool) {
		g.moves[p.name+" "+does] = move
		g.deck = append(g.deck, slices.Repeat([]string{p.name + " " + does}, weight)...)
	}
	for _, p := range []*gamePlayer{owner, stranger, helpdesk} {
		weigh := func(ownerWeight, outsiderWeight int) int {
			if p == owner {
				return ownerWeight
			}
			return outsiderWeight
		}
		add(4, p, "registers the owner's address", func() bool { return g.register(p, owner) })
		add(weigh(1, 4), p, "comes from social as the owner", func() bool { return g.arrive(p, g.social, owner) })
		add(weigh(4, 1), p, "signs in at the company", func() bool { g.byProvider(p, g.corp, p); return true })
		add(weigh(4, 2), p, "resets", func() bool { return g.reset(p) })
		add(weigh(3, 1), p, "types a mailed code", func() bool { return g.typeCode(p) })
		add(1, p, "asks for links", func() bool { return g.askForLinks(p) })
		add(3, p, "confirms an address", func() bool { return g.confirm(p) })
		add(8, p, "accepts with a new password", func() bool { return g.accept(p, "password") })
		add(2, p, "accepts through social", func() bool { return g.accept(p, "social") })
		add(4, p, "accepts signed in", func() bool { return g.accept(p, "session") })
		add(2, p, "tries everything", func() bool { return g.tryEverything(p) })
		add(weigh(2, 4), p, "links social", g.inside(p, func(s gameSession) { g.link(p, s, g.social, owner) }))
		add(weigh(12, 1), p, "links the company", g.inside(p, func(s gameSession) { g.link(p, s, g.corp, p) }))
		add(weigh(4, 14), p, "adds a passkey", g.inside(p, func(s gameSession) { g.addPasskey(p, s) }))
		add(weigh(3, 10), p, "adds an authenticator", g.inside(p, func(s gameSession) { g.addApp(p, s) }))
		add(2, p, "changes the password", g.inside(p, func(s gameSession) { g.changePassword(p, s) }))
		add(2, p, "moves to the owner's address", g.inside(p, func(s gameSession) { g.move(p, s, owner) }))
		if p != owner {
			add(1, p, "registers their own address", func() bool { return g.register(p, p) })
			add(2, p, "moves to their own address", g.inside(p, func(s gameSession) { g.move(p, s, p) }))
		}
	}
	add(8, owner, "joins ops", func() bool { return g.setOps(true) })
	add(2, owner, "leaves ops", func() bool { return g.setOps(false) })
	add(0, owner, "gets in", g.ownerGetsIn)

	add(8, admin, "invites the owner as admin", func() bool { return g.invite(admin, "admin") })
	add(4, helpdesk, "invites the owner", func() bool { return g.invite(helpdesk) })
	for i, by := range []*gamePlayer{admin, helpdesk} {
		weight := i + 1
		add(weight, by, "creates the owner's account", func() bool { return g.create(by, owner) })
		add(weight*weight, by, "sets a password", func() bool { return g.setPassword(by) })
		add(weight, by, "sets the owner's address", func() bool { return g.setEmail(by, owner) })
		add(weight, by, "sets verified", func() bool { return g.setVerified(by, true) })
		add(weight, by, "sets unverified", func() bool { return g.setVerified(by, false) })
	}
	add(1, helpdesk, "creates an account for themselves", func() bool { return g.create(helpdesk, helpdesk) })
	add(2, helpdesk, "sets their own address", func() bool { return g.setEmail(helpdesk, helpdesk) })
	add(1, helpdesk, "sets the stranger's address", func() bool { return g.setEmail(helpdesk, stranger) })
	add(1, helpdesk, "removes the password", func() bool {
		return g.edit(helpdesk, "PATCH", "", object{"no_password": true}) != nil
	})
	for _, path := range []string{"/factors", "/identities/corp", "/identities/social"} {
		add(1, helpdesk, "deletes "+path, func() bool { return g.edit(helpdesk, "DELETE", path, nil) != nil })
	}
}

// look reads the game's accounts again.
func (g *game) look() {
	found := g.Admin.Call(g.t, "GET /api/admin/users?search="+g.tag, nil)
	for _, user := range harness.Data[struct{ Users []harness.User }](g.t, found, http.StatusOK).Users {
		if g.byID(user.ID) == nil {
			g.accounts = append(g.accounts, &gameAccount{User: user, standing: map[*gamePlayer]gameStanding{}})
		}
		g.byID(user.ID).User = user
	}
	for _, p := range []*gamePlayer{g.stranger, g.helpdesk} {
		if a := g.at(p); a != nil {
			a.raise(p, gameHolder)
		}
	}
}

func (g *game) find(is func(*gameAccount) bool) *gameAccount {
	if at := slices.IndexFunc(g.accounts, is); at >= 0 {
		return g.accounts[at]
	}
	return nil
}

func (g *game) byID(id int64) *gameAccount {
	return g.find(func(a *gameAccount) bool { return a.ID == id })
}

// at returns the account that has someone's address, or nil.
func (g *game) at(p *gamePlayer) *gameAccount {
	return g.find(func(a *gameAccount) bool { return a.Email == p.email })
}

// made runs a step that may make an account for someone's address, and returns that account if it did.
func (g *game) made(by, address *gamePlayer, step func()) *gameAccount {
	existed := g.at(address) != nil
	step()
	if g.look(); existed || g.at(address) == nil {
		return nil
	}
	g.at(address).raise(by, gameHolder)
	return g.at(address)
}

// enter finishes a sign-in on the pages, and returns the account that it opens, or nil.
func (g *game) enter(p *gamePlayer, browser *harness.Visitor, page *harness.Visit, how string) *gameAccount {
	for _, a := range g.accounts {
		if a.appHolder == p && strings.Contains(string(page.Body), `name="otp"`) {
			// A code works once, and the next is 30 seconds away.
			g.Site.SQL(g.t, "UPDATE totp_factors SET last_step = 0 WHERE user_id = $1", a.ID)
			page = page.Submit(g.t, "otp", harness.Authenticator{Secret: a.appSecret}.Code(g.t, 0))
		}
	}
	if page.Path != "/" {
		return nil
	}
	exchanged := g.Do(g.t, g.app.exchange(g.t, browser.Open(g.t, g.next)))
	tokens := harness.Data[harness.Tokens](g.t, exchanged, http.StatusOK)
	g.look()
	a := g.byID(tokens.User.ID)
	p.sessions = append(p.sessions, gameSession{a, tokens, browser})
	if g.opened(p, a, how); p == g.owner {
		g.judgeOwnersRoles(a, how == g.corp.id)
	}
	return a
}

func (g *game) register(p, address *gamePlayer) bool {
	if g.at(address) != nil {
		return false
	}
	account := harness.StrongAccount()
	account.Email = address.email
	a := g.made(p, address, func() { g.Register(g.t, account).Want(g.t, http.StatusCreated) })
	g.byPassword(p, p.learn(a, account.Password))
	return true
}

func (p *gamePlayer) learn(a *gameAccount, password string) gamePassword {
	p.passwords = append(p.passwords, gamePassword{a, password})
	return gamePassword{a, password}
}

func (g *game) byPassword(p *gamePlayer, password gamePassword) *gameAccount {
	browser, account := g.NewVisitor(g.t), harness.Account{Email: password.account.Email, Password: password.text}
	return g.enter(p, browser, browser.Open(g.t, "/login").SignIn(g.t, account), "a password")
}

func (g *game) byPasskey(p *gamePlayer, key *harness.Passkey) {
	browser := g.NewVisitor(g.t)
	login := browser.Open(g.t, "/login")
	signed := key.Sign(g.t, fixture.ChallengeOn(g.t, login))
	g.enter(p, browser, login.Submit(g.t, "credential", string(signed.Credential)), "a passkey")
}

// claims are what a provider says of someone. The social one asserts whatever address they ask it to.
func (g *game) claims(p *gamePlayer, at scene, address *gamePlayer) claims {
	person := claims{"sub": p.sub, "name": p.name, "email": address.email, "email_verified": true, "groups": []string{}}
	if at.id == g.corp.id && p == g.owner && g.inOps {
		person["groups"] = []string{"ops"}
	}
	return person
}

func (g *game) setOps(member bool) bool {
	changed := g.inOps != member
	g.inOps = member
	g.corp.Put(g.claims(g.owner, g.corp, g.owner))
	return changed
}

// arrive is byProvider where that makes an account.
func (g *game) arrive(p *gamePlayer, at scene, address *gamePlayer) bool {
	return g.at(address) == nil && g.byProvider(p, at, address) != nil
}

// byProvider signs in, and agrees to any takeover.
func (g *game) byProvider(p *gamePlayer, at scene, address *gamePlayer) *gameAccount {
	browser, a := g.NewVisitor(g.t), g.at(address)
	before, asked := g.ways(a), ""
	var page *harness.Visit
	made := g.made(p, address, func() {
		if page = at.through(g.t, browser, "", g.claims(p, at, address)); page.Path == "/login/takeover" {
			asked, page = page.Words(g.t), page.Submit(g.t)
		}
	})
	g.judgeLosses(a, before, asked, false)
	switch {
	case at.id != g.corp.id:
	case made != nil:
		made.proved = true
	case p == g.owner && (asked != "" || !before.has(at.id, p.sub) && g.ways(a).has(at.id, p.sub)):
		if g.claimed(a, "provider"); asked == "" {
			g.reached["join"]++
		}
	}
	return g.enter(p, browser, page, at.id)
}

// tryEverything uses all that someone knows or holds, and then their mailbox.
func (g *game) tryEverything(p *gamePlayer) bool {
	for _, password := range p.passwords {
		g.byPassword(p, password)
	}
	for _, key := range p.passkeys {
		g.byPasskey(p, key)
	}
	// Only someone who has been inside can have linked an identity, and a first sign-in is a move of its own.
	for _, a := range g.accounts {
		if _, wasInside := a.standing[p]; wasInside {
			ways := g.ways(a)
			for _, at := range []scene{g.social, g.corp} {
				if ways.has(at.id, p.sub) {
					g.byProvider(p, at, map[string]*gamePlayer{"social": g.owner, "corp": p}[at.id])
				}
			}
		}
	}
	for _, link := range p.links {
		g.open(p, link)
	}
	p.links = nil
	accepted := g.accept(p, "password")
	return p != g.owner && g.typeCode(p) || accepted || len(p.passwords)+len(p.sessions) > 0
}

// ask has a mail sent to someone's address, and returns it.
func (g *game) ask(p *gamePlayer, subject string, request func()) (mail harness.Mail) {
	// An inbox is read whole, so earlier mail is thrown away.
	g.Site.AwaitEmptyQueue(g.t)
	for _, path := range g.Site.MailFiles(g.t) {
		must.Succeed(g.t, os.Remove(path))
	}
	request()
	g.Site.AwaitEmptyQueue(g.t)
	if mails := g.Site.Inbox().Matching(g.t, p.email, subject); len(mails) > 0 {
		return mails[0]
	}
	return mail
}

// askLink is ask for a request of the JSON API. It keeps the mail's link, and reports whether one came.
func (g *game) askLink(p *gamePlayer, subject string, request harness.Request) bool {
	mail := g.ask(p, subject, func() { g.Do(g.t, request) })
	if mail.Body != "" {
		p.links = append(p.links, mail.Link(g.t).String())
	}
	return mail.Body != ""
}

func (g *game) askForLinks(p *gamePlayer) bool {
	return g.at(p) != nil && g.askLink(p, "reset", fixture.ForgotRequest(p.email)) &&
		g.askLink(p, "sign in to", mailRequest(p.email))
}

func (g *game) openNewest(p *gamePlayer) bool {
	link := p.links[len(p.links)-1]
	p.links = p.links[:len(p.links)-1]
	g.open(p, link)
	return true
}

func (g *game) reset(p *gamePlayer) bool {
	return g.at(p) != nil && g.askLink(p, "reset", fixture.ForgotRequest(p.email)) && g.openNewest(p)
}

// confirm opens the link to a new address, or else asks for one that verifies the present one.
func (g *game) confirm(p *gamePlayer) bool {
	if len(p.links) > 0 && strings.Contains(p.links[len(p.links)-1], "/verify-email") {
		return g.openNewest(p)
	}
	resend := harness.Request{Path: "/api/auth/resend-verification", JSON: object{"email": p.email}}
	return g.at(p) != nil && g.askLink(p, "verify", resend) && g.openNewest(p)
}

// open does what a mailed link's page offers.
func (g *game) open(p *gamePlayer, link string) {
	browser, a := g.NewVisitor(g.t), g.at(p)
	page := browser.Open(g.t, link)
	if page.Status != http.StatusOK {
		return
	}
	before := g.ways(a)
	switch page.Path {
	case "/verify-email":
		done := page.Submit(g.t).Status == http.StatusOK
		if g.look(); done && p == g.owner {
			g.confirmed(g.at(p), a == nil)
		} else if done {
			g.at(p).proved = true
		}
		g.judgeLosses(a, before, "", true)
	case "/reset-password":
		password := p.learn(a, harness.NewSecret())
		page.Submit(g.t, "password", password.text).Want(g.t, http.StatusOK)
		g.usedMailbox(p, before, page)
		g.byPassword(p, password)
	default:
		end := page.Submit(g.t)
		g.usedMailbox(p, before, page)
		g.enter(p, browser, end, "a mailed link")
	}
}

func (g *game) typeCode(p *gamePlayer) bool {
	if g.at(p) == nil {
		return false
	}
	browser, before := g.NewVisitor(g.t), g.ways(g.at(p))
	page := browser.Open(g.t, "/login/email")
	code := g.ask(p, "sign in to", func() { page = page.Submit(g.t, "email", p.email) }).Code(g.t)
	end := page.Submit(g.t, "code", code)
	if strings.Contains(end.Words(g.t), "Take over") {
		page, end = end, end.Submit(g.t)
	}
	g.usedMailbox(p, before, page)
	g.enter(p, browser, end, "a mailed code")
	return true
}

func (g *game) usedMailbox(p *gamePlayer, before gameWays, page *harness.Visit) {
	g.judgeLosses(g.at(p), before, page.Words(g.t), true)
	if p == g.owner {
		g.provedByMail(g.at(p), before)
	}
	g.at(p).proved = true
}

// invite gives the link to the owner, as the mail would, and to its sender, who is shown it.
func (g *game) invite(by *gamePlayer, roles ...string) bool {
	if g.at(g.owner) != nil || len(g.owner.invitations) > 0 {
		return false
	}
	sent := by.operator.Call(g.t, "POST /api/admin/invitations", object{"email": g.owner.email, "roles": roles})
	if sent.Status == http.StatusCreated {
		link := sent.Text(g.t, "data", "url")
		g.owner.invitations, by.invitations = []string{link}, []string{link}
		g.invitedAsAdmin = g.invitedAsAdmin || len(roles) > 0
	}
	return true
}

// accept answers an invitation in one of the ways that its page offers.
func (g *game) accept(p *gamePlayer, way string) bool {
	browser, a := g.NewVisitor(g.t), g.at(g.owner)
	if len(p.invitations) == 0 || way == "session" && len(p.sessions) == 0 || way == "social" && a != nil {
		return false
	} else if way == "session" {
		browser = p.sessions[len(p.sessions)-1].browser
	}
	page := browser.Open(g.t, p.invitations[0])
	if page.Status != http.StatusOK {
		p.invitations = nil
		return false
	} else if way == "session" && !strings.Contains(string(page.Body), "/invitation/accept") {
		return false
	}
	before, password := g.ways(a), harness.NewSecret()
	var end *harness.Visit
	made := g.made(p, g.owner, func() {
		switch way {
		case "password":
			fields := []string{"password", password}
			if strings.Contains(string(page.Body), "take_over") {
				fields = append(fields, "take_over", "on")
			}
			end = page.Submit(g.t, fields...)
		case "social":
			sent := page.Submit(g.t, "upstream", g.social.id)
			end = browser.Open(g.t, g.social.answer(g.t, sent, g.claims(p, g.social, g.owner)))
		default:
			end = page.Submit(g.t)
		}
	})
	g.judgeLosses(a, before, page.Words(g.t), true)
	if a = cmp.Or(made, a); end.Status != http.StatusOK {
		return true
	}
	p.invitations = nil
	if way == "password" {
		p.learn(a, password)
	}
	if p == g.helpdesk {
		// Exception: the helpdesk's link gives them no more than setting a password would.
		g.vouched(a, p)
		a.raise(p, gameLetIn)
	} else if a.proved = true; way == "password" {
		g.claimedByInvitation(a, before)
	}
	if way != "session" {
		g.enter(p, browser, end, "an invitation")
	}
	return true
}

// inside makes a move in someone's newest session that still works.
func (g *game) inside(p *gamePlayer, move func(gameSession)) func() bool {
	return func() bool {
		for ; len(p.sessions) > 0; p.sessions = p.sessions[:len(p.sessions)-1] {
			if s := p.sessions[len(p.sessions)-1]; g.Me(g.t, s.tokens.AccessToken).Status == http.StatusOK {
				move(s)
				return true
			}
		}
		return false
	}
}

// as returns someone in a session, with the newest password that they know for its account.
func (g *game) as(p *gamePlayer, s gameSession) harness.Person {
	person := g.Admin // for its server
	person.Tokens, person.Password = s.tokens, "a guess"
	for _, password := range p.passwords {
		if password.account == s.account {
			person.Password = password.text
		}
	}
	return person
}

func (g *game) link(p *gamePlayer, s gameSession, at scene, address *gamePlayer) {
	path := "/account/link/" + at.id
	page := s.browser.Open(g.t, path)
	if page.Path != path { // The browser's session has ended before the app's.
		return
	}
	form := page.Form(g.t, "user", s.account.UUID)
	form.Form.Set("password", g.as(p, s).Password)
	sent := s.browser.Send(g.t, form)
	if sent.Away == nil {
		return
	}
	end := s.browser.Open(g.t, at.answer(g.t, sent, g.claims(p, at, address)))
	if g.look(); at.id != g.corp.id || !strings.Contains(end.Words(g.t), "The account is linked") {
		return
	}
	s.account.proved = s.account.proved || s.account == g.at(p)
	if p == g.owner && g.inOps && !s.account.isAdmin() {
		g.reached["withheld role"]++
	}
}

func (g *game) addPasskey(p *gamePlayer, s gameSession) {
	person := g.as(p, s)
	begun := person.Call(g.t, "POST /api/auth/passkeys/register/begin", object{"password": person.Password})
	if begun.Status == http.StatusOK {
		key := person.NewPasskey(g.t)
		created := key.Create(g.t, harness.Data[harness.Challenge](g.t, begun, http.StatusOK))
		key.ID = person.FinishPasskey(g.t, created).Want(g.t, http.StatusCreated).Text(g.t, "data", "id")
		p.passkeys = append(p.passkeys, key)
	}
}

func (g *game) addApp(p *gamePlayer, s gameSession) {
	person := g.as(p, s)
	begun := person.Call(g.t, "POST /api/auth/mfa/totp", object{"password": person.Password})
	if begun.Status == http.StatusOK {
		app := harness.Data[harness.Authenticator](g.t, begun, http.StatusOK)
		person.Must(g.t, "POST /api/auth/mfa/totp/confirm", object{"otp": app.Code(g.t, 0)})
		s.account.appHolder, s.account.appSecret = p, app.Secret
	}
}

func (g *game) changePassword(p *gamePlayer, s gameSession) {
	person, next := g.as(p, s), harness.NewSecret()
	change := object{"current_password": person.Password, "new_password": next}
	if person.Call(g.t, "PUT /api/auth/password", change).Status == http.StatusOK {
		p.learn(s.account, next)
	}
}

// move asks for a change of address. Whoever asks for their own address confirms it at once.
func (g *game) move(p *gamePlayer, s gameSession, to *gamePlayer) {
	person := g.as(p, s)
	request := person.Request("PATCH /api/auth/me", object{"email": to.email, "password": person.Password})
	if g.at(to) == nil && g.askLink(to, "confirm your new", request) {
		if s.account.mover = p; to == p {
			g.openNewest(p)
		}
	}
}

// handOver follows an operator's choice of a password, which they pass on to the owner and the helpdesk also keeps.
func (g *game) handOver(by *gamePlayer, a *gameAccount, password string) {
	if by == g.helpdesk {
		// Exception: user:manage is the permission to do this.
		a.raise(by, gameLetIn)
		g.byPassword(by, by.learn(a, password))
	}
	g.byPassword(g.owner, g.owner.learn(a, password))
}

func (g *game) create(by, address *gamePlayer) bool {
	if g.at(address) != nil {
		return false
	}
	password := harness.NewSecret()
	user := object{"name": address.name, "email": address.email, "password": password, "email_verified": true}
	a := g.made(by, address, func() {
		by.operator.Call(g.t, "POST /api/admin/users", user).Want(g.t, http.StatusCreated)
	})
	a.proved = true
	g.handOver(by, a, password)
	return true
}

// target is the account that operators edit: the one with the owner's address, or else the oldest. It may be nil.
func (g *game) target() *gameAccount {
	return cmp.Or(g.at(g.owner), g.find(func(*gameAccount) bool { return true }))
}

// edit returns the target if an operator's call succeeds on it, or else nil.
func (g *game) edit(by *gamePlayer, method, path string, body any) *gameAccount {
	a := g.target()
	if a == nil {
		return nil
	}
	route := method + " /api/admin/users/" + strconv.FormatInt(a.ID, 10) + path
	if by.operator.Call(g.t, route, body).Status != http.StatusOK {
		return nil
	}
	if by == g.helpdesk && a.isAdmin() {
		g.fail("the helpdesk changes an admin")
	}
	g.look()
	return a
}

func (g *game) setPassword(by *gamePlayer) bool {
	password := harness.NewSecret()
	a := g.edit(by, "PATCH", "", object{"password": password})
	if a == nil {
		return false
	}
	if by == g.admin {
		// Exception: an admin who hands an account to the owner as it is says that its other ways in are theirs too.
		a.raiseHolders(gameTrusted)
	}
	g.handOver(by, a, password)
	return true
}

func (g *game) setEmail(by, address *gamePlayer) bool {
	if g.at(address) != nil {
		return false
	}
	a := g.edit(by, "PATCH", "", object{"email": address.email, "email_verified": true})
	if a != nil {
		g.vouched(a, by)
	}
	return a != nil
}

func (g *game) setVerified(by *gamePlayer, verified bool) bool {
	if a := g.target(); a == nil || a.EmailVerified == verified {
		return false
	}
	a := g.edit(by, "PATCH", "", object{"email_verified": verified})
	if a != nil && verified {
		g.vouched(a, by)
	}
	return a != nil
}
