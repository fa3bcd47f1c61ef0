package pages_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/storage"
)

// formSite is a server with a stand-in provider as its upstream "corp".
type formSite struct {
	fixture.OpenID
	provider *standin.Provider
	receiver *standin.Receiver
	dns      *standin.DNS
	// api accepts API keys.
	api harness.Client
	// window is held for reading by a test that needs the stored responses to repeated forms.
	window *sync.RWMutex
	// setUp is a replica that imitates no conflicts. It registers and signs in the users, of whom each form needs many.
	setUp *harness.Server
}

func (o formSite) addUpstream(t *testing.T, id string) string {
	o.Admin.Call(t, "POST /api/admin/upstreams", object{
		"id": id, "type": "oidc", "issuer": o.provider.Issuer, "client_id": standin.ClientID,
		"client_secret": o.provider.Secret,
	}).Want(t, http.StatusCreated)
	return id
}

// formFixture is a new admin in a new browser, with every object that a form can act on.
type formFixture struct {
	formSite
	t       *testing.T
	user    harness.Person
	visitor *harness.Visitor
	// Each of these objects is created when a form first needs it.
	other    func() harness.Person
	clientID func() string
	role     func() string
	org      func() string
	key      func() *harness.Passkey
	totp     func() harness.Authenticator
	// name is a name that nothing uses yet. password is the new password that a form sets.
	name, password string
	// page is where open last found a form.
	page *harness.Visit
}

func newFormFixture(t *testing.T, o formSite, route string) *formFixture {
	s := &formFixture{
		formSite: o, t: t, user: o.setUp.NewPerson(t), name: harness.NewAccount().Username,
		password: harness.NewSecret(),
	}
	o.setUp.PersonWith(o.Admin.Tokens).Must(t, "PUT "+s.user.AdminPath()+"/roles", fixture.RolesBody("admin"))
	s.other = sync.OnceValue(func() harness.Person { return o.setUp.NewPerson(t) })
	s.key = sync.OnceValue(func() *harness.Passkey { return s.user.AddPasskey(t, "Laptop") })
	s.totp = sync.OnceValue(func() harness.Authenticator { return s.user.Enroll(t) })
	s.role = sync.OnceValue(func() string {
		o.Admin.Must(t, "PUT /api/admin/roles/"+s.name, fixture.PermissionsBody())
		return s.name
	})
	s.org = sync.OnceValue(func() string {
		o.Admin.Call(t, "POST /api/admin/orgs", object{"slug": s.name}).Want(t, http.StatusCreated)
		o.Admin.Must(t, "PUT /api/admin/orgs/"+s.name+"/members/"+s.user.ID(), fixture.RolesBody("owner"))
		return s.name
	})
	if strings.HasPrefix(route, "/orgs") {
		o.Site.SQL(t, "UPDATE users SET email_verified = true WHERE id = $1", s.user.User.ID)
	}
	s.clientID = sync.OnceValue(func() string {
		o.Admin.Call(t, "POST /api/admin/clients",
			object{"client_id": s.name, "grants": []string{"client_credentials"}}).Want(t, http.StatusCreated)
		return s.name
	})
	s.visitor = o.setUp.NewVisitor(t)
	if needsSignIn(route) {
		signIn := s.visitor.Open(t, "/login")
		if route == "/account/totp/remove" || route == "/account/recovery-codes" ||
			strings.HasPrefix(route, "/account/browsers/") {
			code := s.totp().RecoveryCodes[0]
			signIn.SignIn(t, s.user.Account).Submit(t, "otp", code, "remember", "on")
		} else {
			signIn.SignIn(t, s.user.Account)
		}
	}
	return s
}

func needsSignIn(route string) bool {
	const prefixes = "/accept-terms /account /admin /choose-username /device /login/app/proxy /logout /oauth2 " +
		"/orgs /saml"
	return slices.ContainsFunc(strings.Fields(prefixes),
		func(prefix string) bool { return strings.HasPrefix(route, prefix) })
}

// path fills in a route's parameters. The segment before each parameter decides its value.
func (s *formFixture) path(route string) string {
	segments := strings.Split(route, "/")
	for i, segment := range segments {
		if !strings.HasPrefix(segment, "{") {
			continue
		}
		switch segments[1] + " " + segments[i-1] {
		case "admin users":
			segments[i] = s.other().ID()
		case "admin sessions":
			segments[i] = harness.ParseJWT(s.t, s.other().AccessToken).SessionID
		case "admin clients":
			segments[i] = s.clientID()
		case "admin refusals":
			s.Get(s.t, fixture.NewCodeFlow(harness.Client{ID: s.clientID()}).Path())
			segments[i] = fixture.Refusals(s.t, s.Admin, s.clientID())[0].ID
		case "admin registrations":
			segments[i] = s.register(s.Admin.Call(s.t, "POST /api/admin/initial-tokens", object{}).Text(s.t, "data",
				"token"))
			if strings.HasSuffix(route, "/unblock") {
				s.Admin.Must(s.t, "POST /api/admin/registrations/"+segments[i]+"/block", nil)
			}
		case "admin scopes":
			s.Admin.Must(s.t, "PUT /api/admin/scopes/"+s.name, object{"description": "Something"})
			segments[i] = s.name
		case "admin roles":
			segments[i] = s.role()
		case "admin keys":
			segments[i] = fixture.KeysRoute(s.t, s.Admin, "GET /api/admin/keys").Only(s.t, "ES256", "pending").ID
		case "admin upstreams":
			segments[i] = s.addUpstream(s.t, s.name)
		case "admin webhooks":
			s.Admin.Call(s.t, "POST /api/admin/webhooks",
				object{"id": s.name, "url": s.receiver.URL, "events": []string{"scope.deleted"}}).Want(s.t,
				http.StatusCreated)
			segments[i] = s.name
		case "admin hooks":
			segments[i] = s.addHook()
		case "account api-keys":
			segments[i] = s.addAPIKey(s.user.AdminPath())
		case "orgs api-keys":
			segments[i] = s.addAPIKey("/api/admin/orgs/" + s.org())
		case "admin scim":
			segments[i] = s.addSCIMAsOperator()
		case "admin deliveries":
			s.Admin.Must(s.t, "PUT /api/admin/scopes/"+s.name, object{"description": "Something"})
			s.Admin.Must(s.t, "DELETE /api/admin/scopes/"+s.name, nil)
			segments[i] = s.Site.SQL(s.t, "SELECT id FROM webhook_deliveries WHERE webhook_id = $1", s.name)[0]
		case "admin new-upstream":
			segments[i] = "github"
		case "admin org-roles":
			s.Admin.Must(s.t, "PUT /api/admin/org-roles/"+s.name, fixture.PermissionsBody())
			segments[i] = s.name
		case "admin invitations", "orgs invitations":
			if segment == "{invitation}" {
				s.inviteToOrg(s.name + "@example.com")
				segments[i] = s.Site.SQL(s.t, "SELECT id FROM org_invitations WHERE email = $1",
					s.name+"@example.com")[0]
				break
			}
			s.invite()
			segments[i] = s.Site.SQL(s.t, "SELECT id FROM invitations WHERE email = $1", s.name+"@example.com")[0]
		case "admin identities":
			segments[i] = s.identityOf(s.other())
		case "account unlink":
			segments[i] = s.identityOf(s.user)
		case "account link":
			segments[i] = "corp"
		case "account sessions":
			segments[i] = harness.ParseJWT(s.t, s.user.AccessToken).SessionID
		case "account browsers":
			segments[i] = s.Site.SQL(s.t, "SELECT browser_id FROM known_browsers WHERE user_id = $1", s.user.User.ID)[0]
		case "account passkeys":
			segments[i] = s.key().ID
		case "orgs orgs", "admin orgs":
			segments[i] = s.org()
			if strings.HasSuffix(route, "/leave") { // The last owner cannot leave.
				s.addMember(s.other(), "owner")
			} else if strings.HasSuffix(route, "/sso/require") {
				s.connectOrg()
			}
		case "orgs domains":
			segments[i] = s.claimDomain()
		case "admin saml":
			segments[i] = "idp"
		case "orgs new":
			segments[i] = "oidc"
		case "orgs scim":
			segments[i] = s.customerSCIM()
		case "orgs connections":
			segments[i] = s.connectOrg()
		case "orgs members", "admin members":
			segments[i] = s.other().ID()
			s.addMember(s.other(), "member")
		default:
			s.t.Fatalf("teach formScene.path what %s in %s stands for", segment, route)
		}
	}
	return strings.Join(segments, "/")
}

func (s *formFixture) addMember(user harness.Person, role string) {
	s.Admin.Must(s.t, "PUT /api/admin/orgs/"+s.org()+"/members/"+user.ID(), fixture.RolesBody(role))
}

// register returns the ID of a new self-registered client.
func (s *formFixture) register(initialToken string) string {
	return s.Do(s.t, harness.Request{
		Path: "/oauth2/register", Bearer: initialToken, JSON: object{"redirect_uris": []string{fixture.AppCallback}},
	}).Want(s.t, http.StatusCreated).Text(s.t, "client_id")
}

func (s *formFixture) identityOf(user harness.Person) string {
	s.Site.SQL(s.t, "INSERT INTO identities (provider, subject, user_id) VALUES ('old', $1, $2)", s.name, user.User.ID)
	return upstream.IdentityID(&storage.LinkedIdentity{Identity: storage.Identity{Provider: "old", Subject: s.name}})
}

// invite sends an invitation for s.name, and returns its link.
func (s *formFixture) invite() string {
	email := s.name + "@example.com"
	if len(s.Site.Inbox().Matching(s.t, email, "invitation")) == 0 {
		s.Admin.Call(s.t, "POST /api/admin/invitations", object{"email": email}).Want(s.t, http.StatusCreated)
	}
	return s.Site.Inbox().Await(s.t, email, "invitation", 1).Link(s.t).String()
}

// inviteToOrg sends an invitation to s.org, unless the address has one, and returns its link.
func (s *formFixture) inviteToOrg(email string) string {
	if len(s.Site.Inbox().Matching(s.t, email, "invitation")) == 0 {
		s.Admin.Call(s.t, "POST /api/admin/orgs/"+s.org()+"/invitations", object{"email": email}).
			Want(s.t, http.StatusCreated)
	}
	return s.Site.Inbox().Await(s.t, email, "invitation", 1).Link(s.t).String()
}

// askForSignInMail requests a sign-in mail. It returns the page that asks for the code, and the mail.
func (s *formFixture) askForSignInMail() (*harness.Visit, harness.Mail) {
	sent := len(s.Site.Inbox().Matching(s.t, s.user.Email, "sign in to"))
	page := s.visitor.Open(s.t, "/login/email").Submit(s.t, "email", s.user.Email)
	return page, s.Site.Inbox().Await(s.t, s.user.Email, "sign in to", sent+1)
}

// formOpeners open the forms that are neither at their own path nor on a tab of the account page. Each returns the
// page, and any field values that fill does not supply.
var formOpeners = map[string]func(*formFixture) (*harness.Visit, []string){
	"/login/code": func(s *formFixture) (*harness.Visit, []string) {
		code := s.totp().Code(s.t, 1)
		return s.visitor.Open(s.t, "/login").SignIn(s.t, s.user.Account), []string{"otp", code, "remember", "on"}
	},
	"/login/enroll": func(s *formFixture) (*harness.Visit, []string) {
		page := s.visitor.Open(s.t, fixture.NewCodeFlow(s.App, "acr_values", "mfa").Path()).SignIn(s.t, s.user.Account)
		return page, []string{"otp", fixture.AuthenticatorOn(s.t, page).Code(s.t, 0)}
	},
	"/login/passkey": func(s *formFixture) (*harness.Visit, []string) {
		page := s.visitor.Open(s.t, "/login")
		return page, []string{"credential", string(s.key().Sign(s.t, fixture.ChallengeOn(s.t, page)).Credential)}
	},
	"/login/email/code": func(s *formFixture) (*harness.Visit, []string) {
		page, mail := s.askForSignInMail()
		return page, []string{"code", mail.Code(s.t)}
	},
	"/login/email/link": func(s *formFixture) (*harness.Visit, []string) {
		_, mail := s.askForSignInMail()
		return s.visitor.Open(s.t, mail.Link(s.t).String()), nil
	},
	"/login/link": func(s *formFixture) (*harness.Visit, []string) {
		person := standin.Person().With(standin.Claims{"email": s.user.Email, "sub": s.name})
		callback, _ := s.provider.Approve(s.t, s.visitor.Open(s.t, "/login/corp").Away, person)
		return s.visitor.Open(s.t, "/login/corp/callback?"+callback.Encode()).SignIn(s.t, s.user.Account), nil
	},
	"/login/takeover": func(s *formFixture) (*harness.Visit, []string) {
		person := standin.Person().With(standin.Claims{"sub": s.name, "email": s.other().Email})
		callback, _ := s.provider.Approve(s.t, s.visitor.Open(s.t, "/login/trusted").Away, person)
		return s.visitor.Open(s.t, "/login/trusted/callback?"+callback.Encode()), nil
	},
	"/invitation/accept": func(s *formFixture) (*harness.Visit, []string) {
		link, account := s.invite(), harness.StrongAccount()
		account.Email = s.name + "@example.com"
		if s.Register(s.t, account).Status == http.StatusCreated { // In a second tab, the account already exists.
			s.visitor.Open(s.t, "/login").SignIn(s.t, account)
		}
		return s.visitor.Open(s.t, link), nil
	},
	"/invitation": func(s *formFixture) (*harness.Visit, []string) { return s.visitor.Open(s.t, s.invite()), nil },
	"/invitation/passkey": func(s *formFixture) (*harness.Visit, []string) {
		page := s.visitor.Open(s.t, s.invite()).Submit(s.t, "passkey", "on")
		return page, []string{
			"credential", string(s.user.NewPasskey(s.t).Create(s.t, fixture.ChallengeOn(s.t, page)).Credential),
		}
	},
	"/org-invitation": func(s *formFixture) (*harness.Visit, []string) {
		return s.visitor.Open(s.t, s.inviteToOrg(s.name+"@example.com")), nil
	},
	"/org-invitation/passkey": func(s *formFixture) (*harness.Visit, []string) {
		page := s.visitor.Open(s.t, s.inviteToOrg(s.name+"@example.com")).Submit(s.t, "passkey", "on")
		return page, []string{
			"credential", string(s.user.NewPasskey(s.t).Create(s.t, fixture.ChallengeOn(s.t, page)).Credential),
		}
	},
	"/org-invitation/accept": func(s *formFixture) (*harness.Visit, []string) {
		s.visitor.Open(s.t, "/login").SignIn(s.t, s.other().Account)
		return s.visitor.Open(s.t, s.inviteToOrg(s.other().Email)), nil
	},
	"/orgs/{org}/invitations/{invitation}/revoke": func(s *formFixture) (*harness.Visit, []string) {
		s.inviteToOrg(s.name + "@example.com")
		return s.visitor.Open(s.t, "/orgs/"+s.org()+"/invitations"), nil
	},
	"/account/api-keys/new":                   openNewAPIKey,
	"/account/api-keys/{key}/revoke":          openAPIKeys,
	"/orgs/{org}/api-keys/new":                openNewOrgAPIKey,
	"/orgs/{org}/api-keys/{key}/revoke":       openOrgAPIKeys,
	"/orgs/{org}/sso/domains":                 openSSOTab,
	"/orgs/{org}/sso/domains/{domain}/verify": openSSOTab,
	"/orgs/{org}/sso/connections/{id}/test":   openSSOTab,
	"/login/app/proxy":                        openProxyPicker,
	"/saml/resume":                            openSAMLPicker,
	"/register": func(s *formFixture) (*harness.Visit, []string) {
		page, typed := s.visitor.Open(s.t, "/register"), []string{"email", s.name + "@example.com"}
		if strings.Contains(string(page.Body), `name="accept_terms"`) {
			typed = append(typed, "accept_terms", "on")
		}
		return page, typed
	},
	"/reset-password": func(s *formFixture) (*harness.Visit, []string) {
		return s.visitor.Open(s.t, "/reset-password?token="+
			fixture.MailedReset(s.t, s.Server, s.Site.Inbox(), s.user.Email, 1)), nil
	},
	"/verify-email": func(s *formFixture) (*harness.Visit, []string) {
		return s.visitor.Open(s.t, s.Site.Inbox().Await(s.t, s.user.Email, "verify", 1).Link(s.t).String()), nil
	},
	"/oauth2/authorize/resume": func(s *formFixture) (*harness.Visit, []string) {
		return s.visitor.Open(s.t, fixture.NewCodeFlow(s.Guest).Path()), nil
	},
	"/device": func(s *formFixture) (*harness.Visit, []string) {
		return s.visitor.Open(s.t, s.StartDevice(s.t, s.Guest).Complete).Submit(s.t), nil
	},
	"/choose-username": func(s *formFixture) (*harness.Visit, []string) {
		s.Admin.Must(s.t, "PATCH "+s.user.AdminPath(), object{"username": ""})
		return s.visitor.Open(s.t, "/choose-username"), []string{"username", s.name}
	},
	"/account/email/cancel": func(s *formFixture) (*harness.Visit, []string) {
		return s.visitor.Open(s.t, "/account/email").
			Submit(s.t, "email", s.name+"@example.com", "password", s.user.Password), nil
	},
	"/account/apps/withdraw": func(s *formFixture) (*harness.Visit, []string) {
		s.Consent(s.t, s.visitor, "prompt", "consent")
		return s.visitor.Open(s.t, "/account/apps"), nil
	},
	"/account/totp/confirm": func(s *formFixture) (*harness.Visit, []string) {
		page := s.visitor.Open(s.t, "/account/totp").Submit(s.t, "password", s.user.Password)
		return page, []string{
			"otp", harness.Authenticator{Secret: page.Form(s.t, "otp", "").Form.Get("secret")}.Code(s.t, 0),
		}
	},
	"/account/passkeys/finish": func(s *formFixture) (*harness.Visit, []string) {
		page := s.visitor.Open(s.t, "/account/passkeys/new").Submit(s.t, "password", s.user.Password)
		return page, []string{
			"credential", string(s.user.NewPasskey(s.t).Create(s.t, fixture.ChallengeOn(s.t, page)).Credential),
		}
	},
}

// open finds a route's form, and returns it filled in.
func (s *formFixture) open(route, path string) harness.Request {
	s.t.Helper()
	find := func(page *harness.Visit, typed []string) (harness.Request, bool) {
		for _, form := range page.Posts(s.t) {
			if form.Path == path {
				s.page, form.Form = page, fixture.Overlay(s.fill(route, form.Form), typed)
				return form, true
			}
		}
		return harness.Request{}, false
	}
	if approach := formOpeners[route]; approach != nil {
		form, _ := find(approach(s))
		return form
	}
	for _, address := range []string{path, "/account", "/account/security", "/account/sessions", "/account/apps"} {
		if form, found := find(s.visitor.Open(s.t, address), nil); found {
			return form
		}
	}
	s.t.Fatalf("found no form for %s: add the way there to formOpeners", route)
	return harness.Request{}
}

// fill gives each field of the form a valid value, chosen by the field's name.
func (s *formFixture) fill(route string, form url.Values) url.Values {
	usual := harness.Form("identifier", s.user.Email, "password", s.user.Password, "current_password", s.user.Password,
		"new_password", s.password, "email", s.name+"@example.com")
	if !needsSignIn(route) {
		usual.Set("email", s.user.Email)
	}
	if strings.Contains(route, "/new-") {
		usual.Set("id", s.name)
		usual.Set("client_secret", s.password)
		usual.Set("client_id", s.name)
		usual.Set("redirect_uris", fixture.AppCallback)
		usual.Set("url", s.receiver.URL)
	}
	usual.Set("domain", s.name+".example")
	usual.Set("provider_issuer", s.provider.Issuer)
	usual.Set("provider_client_id", s.name)
	usual.Set("provider_client_secret", s.password)
	usual.Set("name", s.name)
	usual.Set("slug", s.name)
	if strings.HasSuffix(route, "/add-member") {
		usual.Set("user", s.other().Email)
	}
	if route == "/admin/new-hook" {
		usual.Set("on", "token")
		usual.Set("clients", s.clientID())
	}
	usual.Set("reason", "A support request")
	usual.Set("upstream", "corp")
	usual.Set("events", "key.secret_changed")
	usual.Set("description", "Something else")
	usual.Set("attributes", "team=red")
	for name := range usual {
		if form.Has(name) {
			form[name] = usual[name]
		}
	}
	return form
}
