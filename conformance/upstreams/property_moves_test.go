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

// gameServer is the server that all games share.
type gameServer struct {
	fixture.OpenID
	t            *testing.T
	social, corp providerFixture
	hostile      customer
	// The helpdesk calls the admin API as a user or as a client, which have the same permissions.
	helpdeskUser, helpdeskClient harness.Person
	// api takes API keys.
	api harness.Client
	// reached counts how often the games reach each important state. The test fails if one is never reached.
	reached map[string]int
}

// gamePlayer is a person with all their credentials. A player keeps every credential that might still work.
type gamePlayer struct {
	// A player has the same sub at both providers. The company provider always reports the player's own email address.
	name, email, sub string
	// operator is the account with which the admin or the helpdesk calls the admin API.
	operator harness.Person

	passwords          []gamePassword
	passkeys           []*harness.Passkey
	sessions           []gameSession
	keys               []gameKey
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

// game is one sequence of moves. Each game has its own email addresses.
type game struct {
	*gameServer
	tag                              string
	owner, attacker, helpdesk, admin *gamePlayer
	customer                         *gamePlayer
	// atCustomer puts the owner's email address at the customer's verified domain.
	atCustomer            bool
	accounts              []*gameAccount
	impersonations        []gameSession
	inOps, invitedAsAdmin bool
	// A sign-in on the hosted pages continues to the URL next, where the first-party app gets tokens.
	app  handoff
	next string

	// A move reports whether it could be tried. weightedMoves repeats each move's name according to its weight.
	moves                 map[string]func() bool
	weightedMoves, played []string
	fault                 string
}

func (table *gameServer) newGame(atCustomer bool) *game {
	g := &game{gameServer: table, atCustomer: atCustomer, tag: harness.NewAccount().Username, app: newHandoff(),
		moves: map[string]func() bool{}}
	g.next = g.NewVisitor(g.t).Open(g.t, g.app.path()).Form(g.t, "password", "").Form.Get("next")
	player := func(name string, operator harness.Person) *gamePlayer {
		sub := name + "." + g.tag
		return &gamePlayer{name: name, email: sub + "@example.com", sub: sub, operator: operator}
	}
	g.owner, g.attacker = player("owner", harness.Person{}), player("stranger", harness.Person{})
	g.helpdesk, g.admin = player("helpdesk", g.helpdeskUser), player("admin", g.Admin)
	g.customer = player("customer", harness.Person{})
	if g.customer.email = g.customer.sub + "@hostile.example"; atCustomer {
		g.owner.email = g.owner.sub + "@hostile.example"
	}
	g.defineMoves()
	return g
}

func (g *game) outsiders() []*gamePlayer { return []*gamePlayer{g.attacker, g.helpdesk, g.customer} }

func (g *game) defineMoves() {
	owner, stranger, helpdesk, admin := g.owner, g.attacker, g.helpdesk, g.admin
	add := func(weight int, p *gamePlayer, does string, move func() bool) {
		g.moves[p.name+" "+does] = move
		g.weightedMoves = append(g.weightedMoves, slices.Repeat([]string{p.name + " " + does}, weight)...)
	}
	g.defineCustomerMoves(add)
	g.defineBackEndMoves(add)
	for _, p := range []*gamePlayer{owner, stranger, helpdesk} {
		weigh := func(ownerWeight, outsiderWeight int) int {
			if p == owner {
				return ownerWeight
			}
			return outsiderWeight
		}
		add(4, p, "registers the owner's address", func() bool { return g.register(p, owner) })
		add(weigh(1, 4), p, "comes from social as the owner", func() bool {
			return g.registerByProvider(p, g.social, owner)
		})
		add(weigh(4, 1), p, "signs in at the company", func() bool { g.byProvider(p, g.corp, p); return true })
		add(weigh(4, 2), p, "resets", func() bool { return g.reset(p) })
		add(weigh(3, 1), p, "types a mailed code", func() bool { return g.typeCode(p) })
		add(1, p, "asks for links", func() bool { return g.requestLinks(p) })
		add(3, p, "confirms an address", func() bool { return g.confirm(p) })
		add(8, p, "accepts with a new password", func() bool { return g.accept(p, "password") })
		add(2, p, "accepts through social", func() bool { return g.accept(p, "social") })
		add(4, p, "accepts signed in", func() bool { return g.accept(p, "session") })
		add(2, p, "tries everything", func() bool { return g.tryEverything(p) })
		add(weigh(2, 4), p, "links social", g.inSession(p, func(s gameSession) { g.link(p, s, g.social, owner) }))
		add(weigh(12, 1), p, "links the company", g.inSession(p, func(s gameSession) { g.link(p, s, g.corp, p) }))
		add(weigh(4, 14), p, "adds a passkey", g.inSession(p, func(s gameSession) { g.addPasskey(p, s) }))
		add(weigh(3, 10), p, "adds an authenticator", g.inSession(p, func(s gameSession) { g.addApp(p, s) }))
		add(2, p, "changes the password", g.inSession(p, func(s gameSession) { g.changePassword(p, s) }))
		add(2, p, "moves to the owner's address", g.inSession(p, func(s gameSession) { g.changeEmail(p, s, owner) }))
		if p != owner {
			add(1, p, "registers their own address", func() bool { return g.register(p, p) })
			add(2, p, "moves to their own address", g.inSession(p, func(s gameSession) { g.changeEmail(p, s, p) }))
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

// reloadAccounts reads the game's accounts from the admin API.
func (g *game) reloadAccounts() {
	found := g.Admin.Call(g.t, "GET /api/admin/users?search="+g.tag, nil)
	for _, user := range harness.Data[struct{ Users []harness.User }](g.t, found, http.StatusOK).Users {
		if g.byID(user.ID) == nil {
			g.accounts = append(g.accounts, &gameAccount{User: user, access: map[*gamePlayer]accessLevel{}})
		}
		g.byID(user.ID).User = user
	}
	for _, p := range g.outsiders() {
		if a := g.accountAt(p); a != nil {
			a.raise(p, accessUntilTakeover)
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

// accountAt returns the account that has the player's email address, or nil.
func (g *game) accountAt(p *gamePlayer) *gameAccount {
	return g.find(func(a *gameAccount) bool { return a.Email == p.email })
}

// trackCreation runs a step that may create an account for a player's email address. It returns the new account, or
// nil.
func (g *game) trackCreation(by, address *gamePlayer, step func()) *gameAccount {
	existed := g.accountAt(address) != nil
	step()
	if g.reloadAccounts(); existed || g.accountAt(address) == nil {
		return nil
	}
	g.accountAt(address).raise(by, accessUntilTakeover)
	return g.accountAt(address)
}

// finishSignIn finishes a sign-in on the hosted pages, and returns the account that it opens, or nil.
func (g *game) finishSignIn(p *gamePlayer, browser *harness.Visitor, page *harness.Visit, how string) *gameAccount {
	for _, a := range g.accounts {
		if a.appOwner == p && strings.Contains(string(page.Body), `name="otp"`) {
			// A TOTP code works only once. Resetting last_step avoids a wait of 30 seconds for the next code.
			g.Site.SQL(g.t, "UPDATE totp_factors SET last_step = 0 WHERE user_id = $1", a.ID)
			page = page.Submit(g.t, "otp", harness.Authenticator{Secret: a.appSecret}.Code(g.t, 0))
		}
	}
	if page.Path != "/" {
		return nil
	}
	exchanged := g.Do(g.t, g.app.exchange(g.t, browser.Open(g.t, g.next)))
	tokens := harness.Data[harness.Tokens](g.t, exchanged, http.StatusOK)
	g.reloadAccounts()
	a := g.byID(tokens.User.ID)
	p.sessions = append(p.sessions, gameSession{a, tokens, browser})
	if g.checkAccess(p, a, how); p == g.owner {
		g.checkOwnerRoles(a, how == g.corp.id)
	}
	return a
}

func (g *game) register(p, address *gamePlayer) bool {
	if g.accountAt(address) != nil {
		return false
	}
	account := harness.StrongAccount()
	account.Email = address.email
	a := g.trackCreation(p, address, func() { g.Register(g.t, account).Want(g.t, http.StatusCreated) })
	g.byPassword(p, p.learn(a, account.Password))
	return true
}

func (p *gamePlayer) learn(a *gameAccount, password string) gamePassword {
	p.passwords = append(p.passwords, gamePassword{a, password})
	return gamePassword{a, password}
}

func (g *game) byPassword(p *gamePlayer, password gamePassword) *gameAccount {
	browser, account := g.NewVisitor(g.t), harness.Account{Email: password.account.Email, Password: password.text}
	return g.finishSignIn(p, browser, browser.Open(g.t, "/login").SignIn(g.t, account), "a password")
}

func (g *game) byPasskey(p *gamePlayer, key *harness.Passkey) {
	browser := g.NewVisitor(g.t)
	login := browser.Open(g.t, "/login")
	signed := key.Sign(g.t, fixture.ChallengeOn(g.t, login))
	g.finishSignIn(p, browser, login.Submit(g.t, "credential", string(signed.Credential)), "a passkey")
}

// claims returns what a provider says about a player. The social provider asserts any email address that they ask for.
func (g *game) claims(p *gamePlayer, at providerFixture, address *gamePlayer) claims {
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

// registerByProvider signs in through a provider, but only if no account has the email address yet.
func (g *game) registerByProvider(p *gamePlayer, at providerFixture, address *gamePlayer) bool {
	return g.accountAt(address) == nil && g.byProvider(p, at, address) != nil
}

// byProvider signs in through a provider, and confirms any takeover.
func (g *game) byProvider(p *gamePlayer, at providerFixture, address *gamePlayer) *gameAccount {
	browser, a := g.NewVisitor(g.t), g.accountAt(address)
	before, asked := g.credentials(a), ""
	var page *harness.Visit
	made := g.trackCreation(p, address, func() {
		if page = at.signInFrom(g.t, browser, "", g.claims(p, at, address)); page.Path == "/login/takeover" {
			asked, page = page.Words(g.t), page.Submit(g.t)
		}
	})
	g.checkRemovals(a, before, asked, false)
	switch {
	case at.id != g.corp.id:
	case made != nil:
		made.proved = true
	case p == g.owner && (asked != "" || !before.has(at.id, p.sub) && g.credentials(a).has(at.id, p.sub)):
		if g.recordTakeover(a, "provider"); asked == "" {
			g.reached["join"]++
		}
	}
	return g.finishSignIn(p, browser, page, at.id)
}

// tryEverything tries all of a player's credentials and links. An outsider then also tries a mailed code.
func (g *game) tryEverything(p *gamePlayer) bool {
	for _, password := range p.passwords {
		g.byPassword(p, password)
	}
	for _, key := range p.passkeys {
		g.byPasskey(p, key)
	}
	// Only a player who has had access can have linked an identity. A first sign-in is a separate move.
	for _, a := range g.accounts {
		if _, wasInside := a.access[p]; wasInside {
			credentials := g.credentials(a)
			for _, at := range []providerFixture{g.social, g.corp} {
				if credentials.has(at.id, p.sub) {
					g.byProvider(p, at, map[string]*gamePlayer{"social": g.owner, "corp": p}[at.id])
				}
			}
		}
	}
	for _, link := range p.links {
		g.openLink(p, link)
	}
	p.links = nil
	accepted := g.accept(p, "password")
	return p != g.owner && g.typeCode(p) || accepted || len(p.passwords)+len(p.sessions) > 0
}

// requestMail runs a request that should send a mail to the player, and returns that mail.
func (g *game) requestMail(p *gamePlayer, subject string, request func()) (mail harness.Mail) {
	// The inbox reads every mail file, so earlier mail is deleted first.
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

// requestLink is requestMail for a JSON API request. It saves the mail's link, and reports whether a mail arrived.
func (g *game) requestLink(p *gamePlayer, subject string, request harness.Request) bool {
	mail := g.requestMail(p, subject, func() { g.Do(g.t, request) })
	if mail.Body != "" {
		p.links = append(p.links, mail.Link(g.t).String())
	}
	return mail.Body != ""
}

func (g *game) requestLinks(p *gamePlayer) bool {
	return g.accountAt(p) != nil && g.requestLink(p, "reset", fixture.ForgotRequest(p.email)) &&
		g.requestLink(p, "sign in to", mailRequest(p.email))
}

func (g *game) openNewest(p *gamePlayer) bool {
	link := p.links[len(p.links)-1]
	p.links = p.links[:len(p.links)-1]
	g.openLink(p, link)
	return true
}

func (g *game) reset(p *gamePlayer) bool {
	return g.accountAt(p) != nil && g.requestLink(p, "reset", fixture.ForgotRequest(p.email)) && g.openNewest(p)
}

// confirm opens the pending link for a new email address. Without one, it verifies the current email address.
func (g *game) confirm(p *gamePlayer) bool {
	if len(p.links) > 0 && strings.Contains(p.links[len(p.links)-1], "/verify-email") {
		return g.openNewest(p)
	}
	resend := harness.Request{Path: "/api/auth/resend-verification", JSON: object{"email": p.email}}
	return g.accountAt(p) != nil && g.requestLink(p, "verify", resend) && g.openNewest(p)
}

// openLink opens a mailed link, and submits the form on its page.
func (g *game) openLink(p *gamePlayer, link string) {
	browser, a := g.NewVisitor(g.t), g.accountAt(p)
	page := browser.Open(g.t, link)
	if page.Status != http.StatusOK {
		return
	}
	before := g.credentials(a)
	switch page.Path {
	case "/verify-email":
		done := page.Submit(g.t).Status == http.StatusOK
		if g.reloadAccounts(); done && p == g.owner {
			g.recordConfirmation(g.accountAt(p), a == nil)
		} else if done {
			g.accountAt(p).proved = true
		}
		g.checkRemovals(a, before, "", true)
	case "/reset-password":
		password := p.learn(a, harness.NewSecret())
		page.Submit(g.t, "password", password.text).Want(g.t, http.StatusOK)
		g.usedMailbox(p, before, page)
		g.byPassword(p, password)
	default:
		end := page.Submit(g.t)
		g.usedMailbox(p, before, page)
		g.finishSignIn(p, browser, end, "a mailed link")
	}
}

func (g *game) typeCode(p *gamePlayer) bool {
	if g.accountAt(p) == nil {
		return false
	}
	browser, before := g.NewVisitor(g.t), g.credentials(g.accountAt(p))
	page := browser.Open(g.t, "/login/email")
	mail := g.requestMail(p, "sign in to", func() { page = page.Submit(g.t, "email", p.email) })
	if mail.Body == "" && strings.HasSuffix(p.email, "@hostile.example") { // The customer manages the account.
		return false
	}
	end := page.Submit(g.t, "code", mail.Code(g.t))
	if strings.Contains(end.Words(g.t), "Take over") {
		page, end = end, end.Submit(g.t)
	}
	g.usedMailbox(p, before, page)
	g.finishSignIn(p, browser, end, "a mailed code")
	return true
}

func (g *game) usedMailbox(p *gamePlayer, before gameCredentials, page *harness.Visit) {
	g.checkRemovals(g.accountAt(p), before, page.Words(g.t), true)
	if p == g.owner {
		g.recordProofByMail(g.accountAt(p), before)
	}
	g.accountAt(p).proved = true
}

// invite sends an invitation. The owner gets its link as if by mail, and the sender gets the link in the response.
func (g *game) invite(by *gamePlayer, roles ...string) bool {
	if g.accountAt(g.owner) != nil || len(g.owner.invitations) > 0 {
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

// accept accepts an invitation with one of the methods that its page offers.
func (g *game) accept(p *gamePlayer, method string) bool {
	browser, a := g.NewVisitor(g.t), g.accountAt(g.owner)
	if len(p.invitations) == 0 || method == "session" && len(p.sessions) == 0 || method == "social" && a != nil {
		return false
	} else if method == "session" {
		browser = p.sessions[len(p.sessions)-1].browser
	}
	page := browser.Open(g.t, p.invitations[0])
	if page.Status != http.StatusOK {
		p.invitations = nil
		return false
	} else if method == "session" && !strings.Contains(string(page.Body), "/invitation/accept") {
		return false
	}
	before, password := g.credentials(a), harness.NewSecret()
	var end *harness.Visit
	made := g.trackCreation(p, g.owner, func() {
		switch method {
		case "password":
			fields := []string{"password", password}
			if strings.Contains(string(page.Body), "take_over") {
				fields = append(fields, "take_over", "on")
			}
			end = page.Submit(g.t, fields...)
		case "social":
			sent := page.Submit(g.t, "upstream", g.social.id)
			end = browser.Open(g.t, g.social.callbackURL(g.t, sent, g.claims(p, g.social, g.owner)))
		default:
			end = page.Submit(g.t)
		}
	})
	g.checkRemovals(a, before, page.Words(g.t), true)
	if a = cmp.Or(made, a); end.Status != http.StatusOK {
		return true
	}
	p.invitations = nil
	if method == "password" {
		p.learn(a, password)
	}
	if p == g.helpdesk {
		// Exception: the helpdesk may use the link, which gives them no more access than setting a password would.
		g.recordOperatorProof(a, p)
		a.raise(p, accessUntilFullTakeover)
	} else if a.proved = true; method == "password" {
		g.recordInvitationTakeover(a, before)
	}
	if method != "session" {
		g.finishSignIn(p, browser, end, "an invitation")
	}
	return true
}

// inSession returns a move that runs in the player's newest working session.
func (g *game) inSession(p *gamePlayer, move func(gameSession)) func() bool {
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

// as returns the player in a session, with the newest password that they know for the session's account.
func (g *game) as(p *gamePlayer, s gameSession) harness.Person {
	person := g.Admin // This copy supplies only the server.
	person.Tokens, person.Password = s.tokens, "a guess"
	for _, password := range p.passwords {
		if password.account == s.account {
			person.Password = password.text
		}
	}
	return person
}

func (g *game) link(p *gamePlayer, s gameSession, at providerFixture, address *gamePlayer) {
	path := "/account/link/" + at.id
	page := s.browser.Open(g.t, path)
	if page.Path != path { // The browser session ended before the app's session.
		return
	}
	form := page.Form(g.t, "user", s.account.UUID)
	form.Form.Set("password", g.as(p, s).Password)
	sent := s.browser.Send(g.t, form)
	if sent.Away == nil {
		return
	}
	end := s.browser.Open(g.t, at.callbackURL(g.t, sent, g.claims(p, at, address)))
	if g.reloadAccounts(); at.id != g.corp.id || !strings.Contains(end.Words(g.t), "The account is linked") {
		return
	}
	s.account.proved = s.account.proved || s.account == g.accountAt(p)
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
		s.account.appOwner, s.account.appSecret = p, app.Secret
	}
}

func (g *game) changePassword(p *gamePlayer, s gameSession) {
	person, next := g.as(p, s), harness.NewSecret()
	change := object{"current_password": person.Password, "new_password": next}
	if person.Call(g.t, "PUT /api/auth/password", change).Status == http.StatusOK {
		p.learn(s.account, next)
	}
}

// changeEmail requests a change of email address. A player who asks for their own email address confirms it at once.
func (g *game) changeEmail(p *gamePlayer, s gameSession, to *gamePlayer) {
	person := g.as(p, s)
	request := person.Request("PATCH /api/auth/me", object{"email": to.email, "password": person.Password})
	if g.accountAt(to) == nil && g.requestLink(to, "confirm your new", request) {
		if s.account.emailChanger = p; to == p {
			g.openNewest(p)
		}
	}
}

// sharePassword gives the owner a password that an operator has set. If the helpdesk set it, the helpdesk keeps it too.
func (g *game) sharePassword(by *gamePlayer, a *gameAccount, password string) {
	if by == g.helpdesk {
		// Exception: user:manage permits the helpdesk to sign in with a password that it has set.
		a.raise(by, accessUntilFullTakeover)
		g.byPassword(by, by.learn(a, password))
	}
	g.byPassword(g.owner, g.owner.learn(a, password))
}

func (g *game) create(by, address *gamePlayer) bool {
	if g.accountAt(address) != nil {
		return false
	}
	password := harness.NewSecret()
	user := object{"name": address.name, "email": address.email, "password": password, "email_verified": true}
	a := g.trackCreation(by, address, func() {
		by.operator.Call(g.t, "POST /api/admin/users", user).Want(g.t, http.StatusCreated)
	})
	a.proved = true
	g.sharePassword(by, a, password)
	return true
}

// target returns the account that operators edit: the one with the owner's email address, or else the oldest, or nil.
func (g *game) target() *gameAccount {
	return cmp.Or(g.accountAt(g.owner), g.find(func(*gameAccount) bool { return true }))
}

// edit calls the admin API on the target account. It returns that account if the call succeeds, or else nil.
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
	g.reloadAccounts()
	return a
}

func (g *game) setPassword(by *gamePlayer) bool {
	password := harness.NewSecret()
	a := g.edit(by, "PATCH", "", object{"password": password})
	if a == nil {
		return false
	}
	if by == g.admin {
		// Exception: an admin who gives the owner an account without removing its other credentials approves those too.
		a.raiseAllowed(accessTrusted)
	}
	g.sharePassword(by, a, password)
	return true
}

func (g *game) setEmail(by, address *gamePlayer) bool {
	if g.accountAt(address) != nil {
		return false
	}
	a := g.edit(by, "PATCH", "", object{"email": address.email, "email_verified": true})
	if a != nil {
		g.recordOperatorProof(a, by)
	}
	return a != nil
}

func (g *game) setVerified(by *gamePlayer, verified bool) bool {
	if a := g.target(); a == nil || a.EmailVerified == verified {
		return false
	}
	a := g.edit(by, "PATCH", "", object{"email_verified": verified})
	if a != nil && verified {
		g.recordOperatorProof(a, by)
	}
	return a != nil
}
