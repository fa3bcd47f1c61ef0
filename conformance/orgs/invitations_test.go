package orgs_test

import (
	"html"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

const (
	invitationsPath = "/api/orgs/acme/invitations"
	invitationHome  = "https://app.example.com/home"
)

type sentInvitation struct {
	ID      string   `json:"id"`
	Email   string   `json:"email"`
	Roles   []string `json:"roles"`
	URL     string   `json:"url"`
	Problem string   `json:"problem"`
}

type invitationPage struct {
	Invitations []sentInvitation `json:"invitations"`
	Next        string           `json:"next_cursor"`
}

// inviter returns a member with a verified email address.
func (s selfSite) inviter(t *testing.T, org, roles string) harness.Person {
	t.Helper()
	person := s.verified(t)
	s.site.Run(t, "org", "member", "add", org, person.Email, "--role", roles)
	return person
}

// invite sends an invitation to acme, and returns the link from its mail.
func (s selfSite) invite(t *testing.T, by harness.Person, email string, roles ...string) string {
	t.Helper()
	earlier := len(s.site.Inbox().Matching(t, email, "invitation"))
	by.Call(t, "POST "+invitationsPath, object{"email": email, "roles": append([]string{}, roles...)}).
		Want(t, http.StatusCreated)
	return s.site.Inbox().Await(t, email, "invitation", earlier+1).Link(t).String()
}

func (s selfSite) rolesOf(t *testing.T, email string) []string {
	t.Helper()
	return s.site.SQL(t, "SELECT m.roles FROM org_members AS m JOIN users AS u ON u.id = m.user_id "+
		"WHERE u.email = $1 AND m.org_id = $2", email, s.acme.ID)
}

func wantDeadInvitation(t *testing.T, visit *harness.Visit) {
	t.Helper()
	expect.ErrorPage(t, visit, http.StatusBadRequest, "has been used or withdrawn")
}

func TestInvitationCreatesAnAccountAndEndsInTheApp(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.CreateClient(t, "app", fixture.CodeFlags+"--org-mode required --home-url "+invitationHome)
		s := selfStart(t, site)
		owner := s.inviter(t, "acme", "owner")
		site.Run(t, "org", "edit", "acme", "--name", `A” won: https://evil.example <b>`)
		s.server = s.server.Restart(t,
			harness.Env{"LATCHKEY_REGISTRATION": "closed", "LATCHKEY_TERMS_URL": "https://example.com/terms"})

		account := harness.StrongAccount()
		inviter := s.server.NewVisitor(t)
		sent := inviter.Open(t, "/orgs/acme/invitations").SignIn(t, owner.Account).
			Submit(t, "email", account.Email, "roles", "admin").WantPage(t, "/orgs/acme/invitations")
		mail := site.Inbox().Await(t, account.Email, "invitation", 1)
		expect.Omits(t, string(sent.Body), mail.Token(t))
		expect.Omits(t, strings.Join(site.SQL(t, "SELECT hash FROM org_invitations"), " "), mail.Token(t))
		expect.Mentions(t, mail.Body, "“A' won: https: //evil. example <b>”")
		expect.Mentions(t, mail.Body, owner.Email)
		expect.Omits(t, mail.Subject, "won")
		expect.Omits(t, mail.HTML, "<b>")

		site.Run(t, "org", "edit", "acme", "--require-mfa")
		visitor := s.server.NewVisitor(t)
		form := visitor.Open(t, mail.Link(t).String())
		expect.Mentions(t, form.Words(t), "https://evil.example <b>")
		expect.Mentions(t, form.Words(t), owner.Email)
		form.Submit(t, "password", "short").Want(t, http.StatusBadRequest)
		expect.Equal(t, "the roles before accepting", s.rolesOf(t, account.Email), nil)

		enroll := form.Submit(t, "password", account.Password)
		terms := enroll.Submit(t, "otp", fixture.AuthenticatorOn(t, enroll).Code(t, 0)).Follow(t, "I have saved them")
		home := terms.WantPage(t, "/accept-terms").Submit(t, "decision", "allow").WantAway(t, invitationHome)
		expect.Equal(t, "the organisation", home.Get("organization"), "acme")
		expect.Equal(t, "the roles", s.rolesOf(t, account.Email), []string{"admin"})
		expect.Equal(t, "who proved the address", site.SQL(t, "SELECT proved_by FROM ownerships JOIN users "+
			"ON id = user_id WHERE email = $1 AND email_verified", account.Email), []string{"mailbox"})
		wantDeadInvitation(t, visitor.Open(t, mail.Link(t).String()))
	})
}

func TestInvitationToAnExistingAccountNeedsItsSession(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := selfStart(t, site, harness.Env{"LATCHKEY_HOME_URL": invitationHome})
		site.Run(t, "org", "role", "set", "billing", "invoice:pay")
		owner, invited := s.inviter(t, "acme", "owner"), s.server.NewPerson(t)
		link := s.invite(t, owner, invited.Email, "billing")

		// Neither the link alone nor another account accepts, whichever form is sent.
		other := s.server.NewVisitor(t)
		other.Open(t, "/login").SignIn(t, owner.Account).WantAway(t, invitationHome)
		for _, visitor := range []*harness.Visitor{s.server.NewVisitor(t), other} {
			form := visitor.Open(t, "/login").Form(t, "identifier", "", "password", harness.NewSecret())
			form.Form.Set("token", strings.SplitN(link, "token=", 2)[1])
			for _, form.Path = range []string{"/org-invitation", "/org-invitation/accept", "/org-invitation/passkey"} {
				if visit := visitor.Send(t, form); visit.Status < 400 || visit.Status >= 500 {
					t.Errorf("%s: %d %s", form.Path, visit.Status, visit.Words(t))
				}
			}
		}
		site.Run(t, "org", "member", "add", "acme", invited.Email, "--role", "admin")
		confirm := other.Open(t, link).Follow(t, "Sign in to accept").SignIn(t, invited.Account)
		expect.Equal(t, "the roles before accepting", s.rolesOf(t, invited.Email), []string{"admin"})
		confirm.WantPage(t, "/org-invitation").Submit(t).WantAway(t, invitationHome)
		expect.Equal(t, "the roles", s.rolesOf(t, invited.Email), []string{"admin billing"})

		for _, shownAsVerified := range []bool{false, true} {
			squatter, password := s.server.NewPerson(t), harness.NewSecret()
			squatter.AddPasskey(t, "Squatter's")
			if shownAsVerified { // This is how a provider that is not trusted leaves an account.
				site.SQL(t, "UPDATE users SET email_verified = true WHERE id = $1", squatter.User.ID)
				site.SQL(t, "UPDATE unproven_users SET asserted = true WHERE user_id = $1", squatter.User.ID)
			}
			visitor := s.server.NewVisitor(t)
			visitor.Open(t, s.invite(t, owner, squatter.Email)).Follow(t, "reset the password").
				Submit(t, "email", squatter.Email)
			accepted := visitor.Open(t, site.Inbox().Await(t, squatter.Email, "reset", 1).Link(t).String()).
				Submit(t, "password", password).Submit(t, "identifier", squatter.Email, "password", password).
				WantPage(t, "/org-invitation").Submit(t)
			squatter.Call(t, "GET /api/orgs", nil).Want(t, http.StatusUnauthorized)
			if shownAsVerified {
				expect.ErrorPage(t, accepted, http.StatusForbidden, "may have added a passkey")
				expect.Equal(t, "the roles with the squatter's passkey", s.rolesOf(t, squatter.Email), nil)
			} else {
				accepted.WantAway(t, invitationHome)
				expect.Equal(t, "the squatter's passkeys", site.Count(t, "passkeys"), 0)
			}
		}
	})
}

func TestInvitationRules(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.CreateClient(t, "plain", fixture.CodeFlags+"--home-url "+invitationHome)
		s := selfStart(t, site)
		site.Run(t, "org", "role", "set", "billing", "invoice:pay")
		owner, admin, unverified := s.inviter(t, "acme", "owner"), s.inviter(t, "acme", "admin"),
			s.member(t, "acme", "owner")
		toOwner := s.invite(t, owner, "a@example.com", "owner")
		toBilling := s.invite(t, owner, "b@example.com", "billing")
		before := s.orgState(t)
		for _, row := range []struct {
			by     harness.Person
			body   object
			status int
		}{
			{admin, object{"roles": []string{"owner"}}, 403}, {admin, object{"roles": []string{"billing"}}, 403},
			{admin, object{"email": "a@example.com"}, 403}, {unverified, object{}, 403},
			{owner, object{"email": admin.Email}, 409}, {owner, object{"email": "a@b.c\r\nBcc: d@e.f"}, 400},
			{owner, object{"roles": []string{"nothing"}}, 400}, {owner, object{"client_id": "plain"}, 400},
			{owner, object{"client_id": "https://example.com/client"}, 400}, {owner, object{"org": "globex"}, 400},
		} {
			body := object{"email": "new@example.com"}
			maps.Copy(body, row.body)
			row.by.Call(t, "POST "+invitationsPath, body).Want(t, row.status)
		}
		admin.Call(t, "DELETE "+invitationsPath+"/a@example.com", nil).Want(t, http.StatusForbidden)
		expect.Invalid(t, admin.Call(t, "GET "+invitationsPath+"?cursor=AA", nil))
		expect.Equal(t, "the organisations", s.orgState(t), before)

		known, unknown := owner.Call(t, "POST "+invitationsPath, object{"email": s.operator.Email}),
			owner.Call(t, "POST "+invitationsPath, object{"email": "unknown@example.com"})
		expect.SameSet(t, "the answer", expect.DataMembers(t, known),
			"id", "email", "roles", "created_at", "expires_at")
		expect.SameSet(t, "without an account", expect.DataMembers(t, unknown), expect.DataMembers(t, known)...)
		owner.Must(t, "DELETE "+invitationsPath+"/"+harness.Data[sentInvitation](t, known, http.StatusCreated).ID, nil)
		site.Run(t, "org", "uninvite", "acme", "unknown@example.com")

		visitor := s.server.NewVisitor(t)
		replaced, byAdmin := s.invite(t, admin, "c@example.com"), s.invite(t, admin, "c@example.com", "admin")
		openForm := visitor.Open(t, byAdmin).WantPage(t, "/org-invitation")
		owner.Must(t, "DELETE "+selfPath(admin), nil)
		site.Run(t, "org", "member", "add", "acme", admin.Email, "--role", "admin")
		wantDeadInvitation(t, openForm.Submit(t, "password", harness.NewSecret()))
		site.Run(t, "org", "role", "delete", "billing")
		wantDeadInvitation(t, visitor.Open(t, toBilling))
		visitor.Open(t, toOwner).WantPage(t, "/org-invitation")
		site.Run(t, "org", "member", "add", "acme", owner.Email, "--role", "admin")
		wantDeadInvitation(t, visitor.Open(t, toOwner))
		wantDeadInvitation(t, visitor.Open(t, replaced))

		first := harness.Data[invitationPage](t, admin.Call(t, "GET "+invitationsPath+"?limit=2", nil), 200)
		last := harness.Data[invitationPage](t, admin.Call(t, "GET "+invitationsPath+"?cursor="+first.Next, nil), 200)
		listed := slices.Concat(first.Invitations, last.Invitations)
		expect.Equal(t, "the command's list",
			harness.Printed[[]sentInvitation](t, site.Run(t, "org", "invitations", "acme", "--json")), listed)
		expect.Equal(t, "the invitations", len(listed), 3)
		for i, word := range []string{"sender", "billing", "sender"} {
			expect.Mentions(t, listed[i].Problem, word)
		}

		// An operator sees the link only with every permission, and is never named to the recipient.
		const adminPath = "POST /api/admin/orgs/acme/invitations"
		site.Run(t, "role", "set", "sales", "org:manage")
		sales := s.server.NewPerson(t)
		s.operator.Must(t, "PUT "+sales.AdminPath()+"/roles", fixture.RolesBody("sales"))
		sales = s.server.PersonOf(t, sales.Account)
		expect.Equal(t, "a limited operator's link",
			harness.Data[sentInvitation](t, sales.Call(t, adminPath, object{"email": "d@example.com"}), 201).URL, "")
		mail := site.Inbox().Await(t, "d@example.com", "invitation", 1)
		expect.Omits(t, mail.Body+visitor.Open(t, mail.Link(t).String()).WantPage(t, "/org-invitation").Words(t),
			sales.Email)
		s.operator.Must(t, "PUT "+sales.AdminPath()+"/roles", fixture.RolesBody("user"))
		wantDeadInvitation(t, visitor.Open(t, mail.Link(t).String()))
		full := harness.Data[sentInvitation](t, s.operator.Call(t, adminPath, object{"email": "e@example.com"}), 201)
		visitor.Open(t, full.URL).Submit(t, "password", harness.NewSecret()).WantPage(t, "/orgs/acme")

		expired := s.invite(t, admin, "f@example.com")
		site.SQL(t, "UPDATE org_invitations SET expires_at = 1")
		wantDeadInvitation(t, visitor.Open(t, expired))
	})
}

func TestInvitationLimits(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := selfStart(t, site)
		site.Run(t, "org", "create", "--slug", "globex")
		people := []harness.Person{
			s.inviter(t, "acme", "owner"), s.inviter(t, "acme", "admin"), s.inviter(t, "acme", "admin"),
			s.inviter(t, "globex", "owner"),
		}
		s.server = s.server.Restart(t, harness.Env{"LATCHKEY_RATE_RESET": "1/1h"})
		// sends invites addresses that differ in a number, until an invitation is refused.
		sends := func(by int, org, pattern string) (count int) {
			for person := s.server.PersonOf(t, people[by].Account); count < 100; count++ {
				body := object{"email": strings.ReplaceAll(pattern, "N", strconv.Itoa(count))}
				if response := person.Call(t, "POST /api/orgs/"+org+"/invitations", body); response.Status != 201 {
					response.Want(t, http.StatusTooManyRequests)
					break
				}
			}
			return count
		}
		expect.Equal(t, "to one address", sends(0, "acme", "ann@example.com"), 1)
		expect.Equal(t, "to one mailbox", sends(1, "acme", "ann+N@example.com"), 4)
		expect.Equal(t, "from another customer", sends(3, "globex", "ann@example.com"), 1)
		expect.Equal(t, "from one sender", sends(0, "acme", "aN@example.com"), 19)
		expect.Equal(t, "from a second sender", sends(1, "acme", "bN@example.com"), 16)
		expect.Equal(t, "from one organisation", sends(2, "acme", "cN@example.com"), 10)

		site.SQL(t, `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 950)
			INSERT INTO org_invitations SELECT 'i' || i, org_id, 'h' || i, email, 'k' || i, roles, client_id,
			sender_type, invited_by, created_at, expires_at, sender_client_id
			FROM n, org_invitations WHERE email = 'a0@example.com'`)
		site.Exec(t, harness.Command{Args: []string{"org", "invite", "acme", "z@example.com"}}).
			WantFailure(t, "At most 1000")
		site.Run(t, "org", "invite", "acme", "a1@example.com")
	})
}

func TestInvitationIsAcceptedOnce(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := selfStart(t, site)
		link := s.invite(t, s.inviter(t, "acme", "owner"), "new@example.com")
		var forms []harness.Request
		for range 4 {
			visitor := s.server.NewVisitor(t)
			form := visitor.Open(t, link).Form(t, "password", harness.NewSecret())
			form.KeepRedirect = true
			forms = append(forms, form.With("Cookie", visitor.Cookies()))
		}
		responses := harness.Together(t, []*harness.Server{s.server}, 4,
			func(i int) harness.Request { return forms[i] })
		joined := slices.DeleteFunc(responses, func(r *harness.Response) bool {
			return !strings.HasPrefix(r.Want(t, http.StatusSeeOther).Header.Get("Location"), "/orgs/")
		})
		expect.Equal(t, "browsers that joined", len(joined), 1)
		expect.Equal(t, "the roles", s.rolesOf(t, "new@example.com"), []string{"member"})
	})
}

func TestInvitationOffersTheUpstreamOfItsDomain(t *testing.T) {
	s, provider := selfStart(t, harness.SQLite(t)), standin.Start(t)
	link := s.invite(t, s.inviter(t, "acme", "owner"), "ann@corp.example")
	visitor := s.server.NewVisitor(t)
	oldForm := visitor.Open(t, link)
	s.operator.Call(t, "POST /api/admin/upstreams", object{
		"id": "corp", "type": "oidc", "issuer": provider.Issuer, "client_id": standin.ClientID,
		"client_secret": provider.Secret, "domains": []string{"corp.example"}, "enforce": true,
	}).Want(t, http.StatusCreated)
	expect.Mentions(t, oldForm.Submit(t, "password", harness.NewSecret()).Words(t), "Continue with")

	offer := visitor.Open(t, link)
	expect.Equal(t, "forms under enforced single sign-on", len(offer.Posts(t)), 0)
	start := regexp.MustCompile(`href="(/login/corp[^"]+)"`).FindSubmatch(offer.Body)[1]
	callback, _ := provider.Approve(t, visitor.Open(t, html.UnescapeString(string(start))).Away,
		standin.Person().With(standin.Claims{"email": "ann@corp.example"}))
	visitor.Open(t, "/login/corp/callback?"+callback.Encode()).WantPage(t, "/org-invitation").Submit(t).
		WantPage(t, "/orgs/acme")
	expect.Equal(t, "the roles", s.rolesOf(t, "ann@corp.example"), []string{"member"})
}
