package apikeys_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

// maker is an organisation's admin who has made a key for themselves, and one for the organisation.
type maker struct {
	harness.Person
	org         organisation
	own, shared credentials
}

func (s stage) withKeys(t *testing.T, org organisation, user harness.Person) maker {
	t.Helper()
	return maker{user, org, s.wantWorking(t, s.newKey(t, user, ownKeys).Key),
		s.wantWorking(t, s.newKey(t, user, org.keys()).Key)}
}

func (s stage) newMaker(t *testing.T) maker {
	t.Helper()
	org := s.newOrg(t)
	return s.withKeys(t, org, s.setMember(t, org, s.newUserAt(t, org.Slug+".example"), "admin"))
}

func (m maker) memberPath() string { return m.org.adminPath() + "/members/" + m.ID() }

type outcome struct{ ownEnds, sharedEnds bool }

var neither, onlyOwn, onlyShared, both = outcome{}, outcome{true, false}, outcome{false, true}, outcome{true, true}

func (s stage) wantOutcome(t *testing.T, m maker, want outcome) {
	t.Helper()
	for held, ends := range map[credentials]bool{m.own: want.ownEnds, m.shared: want.sharedEnds} {
		if ends {
			s.wantEnded(t, held)
		} else {
			s.wantWorking(t, held.key)
		}
	}
}

// after returns a subtest of what an event does to a maker's keys.
func after(want outcome, event func(stage, *testing.T, maker)) func(stage, *testing.T) {
	return func(s stage, t *testing.T) {
		m := s.newMaker(t)
		event(s, t, m)
		s.wantOutcome(t, m, want)
	}
}

func editUser(changes ...object) func(stage, *testing.T, maker) {
	return func(s stage, t *testing.T, m maker) {
		for _, change := range changes {
			s.admin.Must(t, "PATCH "+m.AdminPath(), change)
		}
	}
}

func TestWhatEndsAKey(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		newStage(t, site).run(t, map[string]func(stage, *testing.T){
			"signing out everywhere": after(neither, func(s stage, t *testing.T, m maker) {
				s.admin.Must(t, "DELETE "+m.AdminPath()+"/sessions", nil)
			}),
			"a password change": after(onlyOwn, func(s stage, t *testing.T, m maker) {
				s.Do(t, fixture.ChangePassword(harness.Standard, m.AccessToken, m.Password, harness.NewSecret())).
					Want(t, http.StatusOK)
			}),
			"a password reset": after(onlyOwn, func(s stage, t *testing.T, m maker) {
				link := fixture.MailedReset(t, s.Server, s.site.Inbox(), m.Email, 1)
				s.Do(t, fixture.ResetRequest(link, harness.NewSecret())).Want(t, http.StatusOK)
			}),
			"an operator's new password": after(onlyOwn, editUser(object{"password": harness.NewSecret()})),
			"a removed password":         after(onlyOwn, editUser(object{"no_password": true})),
			"a reset of the factors": after(onlyOwn, func(s stage, t *testing.T, m maker) {
				m.Enroll(t)
				s.wantOutcome(t, m, neither)
				s.admin.Must(t, "DELETE "+m.AdminPath()+"/factors", nil)
			}),
			"disabling for a while": after(both, editUser(object{"disabled": true}, object{"disabled": false})),
			"deleting the user": after(both, func(s stage, t *testing.T, m maker) {
				s.admin.Must(t, "DELETE "+m.AdminPath(), nil)
			}),
			"a promotion": after(neither, func(s stage, t *testing.T, m maker) {
				s.setMember(t, m.org, m.Person, "owner")
			}),
			"a demotion for a while": after(onlyShared, func(s stage, t *testing.T, m maker) {
				s.setMember(t, m.org, s.setMember(t, m.org, m.Person, "member"), "admin")
			}),
			"a removal": after(onlyShared, func(s stage, t *testing.T, m maker) {
				operators := s.newKey(t, s.admin, m.org.adminPath()+"/api-keys")
				s.admin.Must(t, "DELETE "+m.memberPath(), nil)
				s.wantWorking(t, operators.Key)
			}),
			"deleting the organisation": after(onlyShared, func(s stage, t *testing.T, m maker) {
				operators := s.wantWorking(t, s.newKey(t, s.admin, m.org.adminPath()+"/api-keys").Key)
				s.admin.Must(t, "DELETE "+m.org.adminPath(), nil)
				s.wantEnded(t, operators)
			}),
			"a revocation by the API": after(onlyOwn, func(s stage, t *testing.T, m maker) {
				for range 2 {
					s.Do(t, s.api.Revoke(m.own.key)).Want(t, http.StatusOK)
				}
			}),
			"enforced single sign-on": after(both, func(s stage, t *testing.T, m maker) {
				s.addUpstream(t, m.org.Slug, "--domain", m.org.Slug+".example", "--enforce")
			}),
			"deleting the API": stage.deletedAPI, "a takeover": stage.takeover, "SCIM": stage.scim,
			"an upstream's groups, and unlinking it":                         stage.upstream,
			"the end of a sign-in at an upstream, and deleting the upstream": stage.deletedUpstream,
		})
	})
}

func (s stage) deletedAPI(t *testing.T) {
	doomed := s.withAPI(t, "doomed", "")
	m := doomed.newMaker(t)
	s.verifier = s.newVerifier(t, doomed.audience) // This one can still read the feed afterwards.
	s.audience = doomed.audience
	s.admin.Must(t, "DELETE /api/admin/clients/doomed", nil)
	s.wantOutcome(t, m, both)
	expect.Equal(t, "listed keys", len(list(t, m.Person, ownKeys))+len(list(t, m.Person, m.org.keys())), 0)
}

func (s stage) addUpstream(t *testing.T, id string, flags ...string) *standin.Provider {
	t.Helper()
	provider := standin.Start(t)
	s.site.Run(t, slices.Concat([]string{"upstream", "add", "--id", id, "--type", "oidc", "--issuer", provider.Issuer},
		provider.Flags(t), flags)...)
	return provider
}

func signInThrough(
	t *testing.T, visitor *harness.Visitor, id string, p *standin.Provider, person standin.Claims,
) *harness.Visit {
	t.Helper()
	away := visitor.Open(t, "/login/"+id).Away
	answer, _ := p.Approve(t, away, person)
	return visitor.Open(t, away.Query().Get("redirect_uri")+"?"+answer.Encode())
}

// takeover has the owner of an email address arrive after someone else has registered it.
func (s stage) takeover(t *testing.T) {
	org := s.newOrg(t)
	m := s.withKeys(t, org, s.setMember(t, org, s.NewPerson(t), "admin"))
	provider := s.addUpstream(t, "mailbox", "--trust-email")
	owner := standin.Person().With(standin.Claims{"email": m.Email})
	signInThrough(t, s.NewVisitor(t), "mailbox", provider, owner).Submit(t).WantPage(t, "/")
	s.wantOutcome(t, m, both)
}

func (s stage) scim(t *testing.T) {
	org := s.newOrg(t)
	token := harness.Printed[struct{ Token string }](t,
		s.site.Run(t, "scim", "add", "--json", "--id", org.Slug, "--org", org.Slug, "--map-role", "IT=admin")).Token
	send := func(method, path string, body object, status int) *harness.Response {
		request := harness.Request{Method: method, Path: "/scim/v2" + path, Bearer: token}
		if body != nil {
			request.JSON = body
		}
		return s.Do(t, request).Want(t, status)
	}
	const schemas = "urn:ietf:params:scim:schemas:core:2.0:"
	user := s.newUserAt(t, org.Slug+".example")
	id := send("POST", "/Users", object{"schemas": []string{schemas + "User"}, "userName": user.Email},
		http.StatusCreated).Text(t, "id")
	admins := object{"schemas": []string{schemas + "Group"}, "displayName": "IT", "members": []object{{"value": id}}}
	group := send("POST", "/Groups", admins, http.StatusCreated).Text(t, "id")
	m := s.withKeys(t, org, s.PersonOf(t, user.Account))
	send("DELETE", "/Groups/"+group, nil, http.StatusNoContent)
	s.wantOutcome(t, m, onlyShared)

	send("POST", "/Groups", admins, http.StatusCreated)
	held := s.wantWorking(t, s.newKey(t, s.PersonOf(t, user.Account), org.keys()).Key)
	send("DELETE", "/Users/"+id, nil, http.StatusNoContent)
	s.wantEnded(t, held)
}

func (s stage) upstream(t *testing.T) {
	org := s.newOrg(t)
	provider := s.addUpstream(t, org.Slug, "--org", org.Slug, "--map-role", "it=admin")
	user := s.setMember(t, org, s.newUserAt(t, org.Slug+".example"), "member")
	byPassword := s.newKey(t, user, ownKeys)
	person := standin.Person().With(standin.Claims{"email": user.Email, "groups": []string{"it"}})
	visitor := s.NewVisitor(t)
	signInThrough(t, visitor, org.Slug, provider, person).WantPage(t, "/")
	newKey := func(page string) credentials {
		form := visitor.Open(t, page+"/api-keys/new?api=orders")
		return s.wantWorking(t, keyPattern.FindString(form.Submit(t, "password", user.Password).Words(t)))
	}
	m := maker{user, org, newKey("/account"), newKey("/orgs/" + org.Slug)}
	person = person.With(standin.Claims{"groups": []string{}})
	signInThrough(t, s.NewVisitor(t), org.Slug, provider, person).WantPage(t, "/")
	s.wantOutcome(t, m, onlyShared)

	identities := harness.Data[struct{ Identities []struct{ ID string } }](t,
		s.admin.Call(t, "GET "+user.AdminPath()+"/identities", nil), http.StatusOK).Identities
	s.admin.Must(t, "DELETE "+user.AdminPath()+"/identities/"+identities[0].ID, nil)
	s.wantEnded(t, m.own)
	s.wantWorking(t, byPassword.Key)
}

func (s stage) deletedUpstream(t *testing.T) {
	org, visitor := s.newOrg(t), s.NewVisitor(t)
	provider := s.addUpstream(t, org.Slug, "--org", org.Slug, "--map-role", "it=admin")
	person := standin.Person().With(standin.Claims{"email": "it@" + org.Slug + ".example", "groups": []string{"it"}})
	signInThrough(t, visitor, org.Slug, provider, person).WantPage(t, "/")
	newKey := func(page string) string {
		form := visitor.Open(t, page+"/api-keys/new?api=orders")
		return keyPattern.FindString(form.Submit(t, "name", "Nightly").Words(t))
	}
	own, shared := newKey("/account"), newKey("/orgs/"+org.Slug)
	s.site.SQL(t, "DELETE FROM upstream_sessions WHERE upstream_id = $1", org.Slug)
	s.wantWorking(t, shared) // The first use of a key is a recheck.
	held := s.wantWorking(t, own)
	s.admin.Must(t, "DELETE /api/admin/upstreams/"+org.Slug, nil)
	s.wantEnded(t, held)
}

func TestKeysEndWhenTheDirectoryDropsTheirUser(t *testing.T) {
	site, slapd := harness.SQLite(t), harness.StartSlapd(t)
	s := newStage(t, site)
	site.Run(t, append([]string{"upstream", "add", "--id", "dir"}, slapd.Flags(t, "ldaps://"+slapd.TLSAddr)...)...)
	account, org := harness.StrongAccount(), s.newOrg(t)
	entry := slapd.AddPerson(t, account)
	m := s.withKeys(t, org, s.setMember(t, org, s.PersonOf(t, account), "admin"))
	unused := s.newKey(t, m.Person, ownKeys) // The first use of a key asks the directory.
	slapd.Delete(t, entry)
	harness.Eventually(t, "the key is refused", func() bool { return !s.Introspect(t, s.api, unused.Key).Active })
	s.wantOutcome(t, m, both)
}
