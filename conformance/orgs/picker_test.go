package orgs_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAUserWithSeveralOrganisationsPicksOne(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newTenants(t, site)
		flow := fixture.NewCodeFlow(s.Strict)
		picker, otherTab := s.Visitor.Open(t, flow.Path()), s.Visitor.Open(t, flow.Path())
		expect.Mentions(t, picker.Words(t), "<globex> Ltd")
		expect.Omits(t, picker.Words(t), "initech")
		for slug, tab := range map[string]*harness.Visit{"acme": picker, "globex": otherTab} {
			code := flow.Code(t, tab.Submit(t, "organization", s.IDs[slug]))
			expect.Equal(t, "the picked one", slugOf(t, s.Grant(t, flow.Redeem(code))), slug)
		}
		forged := s.Visitor.Open(t, picker.Address()+"&organization=initech")
		expect.Mentions(t, forged.Words(t), "not a member")
		flow.WantError(t, s.Visitor.Open(t, flow.Path()).Submit(t, "decision", "deny"), "access_denied")

		silent := fixture.NewCodeFlow(s.Strict, "prompt", "none")
		silent.WantError(t, s.Visitor.Open(t, silent.Path()), "interaction_required")
		_, stranger := s.NewSignedInUser(t)
		expect.Mentions(t, stranger.Open(t, flow.Path()).Words(t), "only for members of an organisation")
	})
}

func TestThePickerIsPaged(t *testing.T) {
	s := newTenants(t, harness.SQLite(t))
	for i := range 49 {
		slug := fmt.Sprintf("branch-%02d", i)
		s.Admin.Call(t, "POST /api/admin/orgs", map[string]string{"slug": slug}).Want(t, http.StatusCreated)
		s.Admin.Must(t, "PUT /api/admin/orgs/"+slug+"/members/"+s.User.ID(), fixture.RolesBody("member"))
	}
	flow := fixture.NewCodeFlow(s.Strict)
	first := s.Visitor.Open(t, flow.Path())
	expect.Omits(t, first.Words(t), "globex")
	code := flow.Code(t, first.Submit(t, "after", "branch-48").Submit(t, "organization", s.IDs["globex"]))
	expect.Equal(t, "the picked one", slugOf(t, s.Grant(t, flow.Redeem(code))), "globex")
}

func TestADeviceGetsTheOrganisationThatItsUserSaw(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newTenants(t, site)
		device := s.StartDevice(t, s.Strict)
		consent := s.Visitor.Open(t, device.Complete).Submit(t).Submit(t, "organization", s.IDs["globex"])
		expect.Mentions(t, consent.Words(t), "<globex> Ltd")
		consent.Submit(t, "decision", "allow")
		expect.Equal(t, "picked", slugOf(t, s.Grant(t, device.Poll(s.Strict, "organization", "acme"))), "globex")

		device = harness.Decode[fixture.DeviceCodes](t, s.Do(t, s.Guest.Post("/oauth2/device", "organization", "acme")))
		device.Decide(t, s.Visitor, "allow")
		expect.Equal(t, "named", slugOf(t, s.Grant(t, device.Poll(s.Guest))), "acme")
	})
}

func TestAnUntrustedClientGetsOnlyTheOrganisationsThatItWasAllowed(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newTenants(t, site)
		tokens := s.Consent(t, s.Visitor, "organization", "acme")
		expect.Equal(t, "allowed before", slugOf(t, s.Obtain(t, s.Visitor, s.Guest, "organization", "acme")), "acme")
		refusal := func(org string) string {
			silent := fixture.NewCodeFlow(s.Guest, "organization", org, "prompt", "none")
			silent.WantError(t, s.Visitor.Open(t, silent.Path()), "consent_required")
			response := s.Do(t, s.Guest.Refresh(tokens.RefreshToken, "organization", org))
			expect.InvalidGrant(t, response)
			return string(response.Body)
		}
		expect.Equal(t, "the refusal for a member", refusal("globex"), refusal("initech"))

		flow := fixture.NewCodeFlow(s.Guest, "organization", "globex")
		consent := s.Visitor.Open(t, flow.Path())
		expect.Mentions(t, consent.Words(t), "<globex> Ltd")
		again := consent.Submit(t, "decision", "allow", "organization", s.IDs["acme"])
		flow.Code(t, again.Submit(t, "decision", "allow"))
		switched := s.Grant(t, s.Guest.Refresh(tokens.RefreshToken, "organization", "globex"))
		expect.Equal(t, "after consent", slugOf(t, switched), "globex")
	})
}

func TestAnOrganisationCanRequireASecondFactor(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newTenants(t, site)
		site.Run(t, "org", "create", "--slug", "bank", "--require-mfa")
		site.Run(t, "org", "member", "add", "bank", s.User.Email)
		tokens := s.Obtain(t, s.Visitor, s.App, "organization", "acme")
		expect.InvalidGrant(t, s.Do(t, s.App.Refresh(tokens.RefreshToken, "organization", "bank")))
		expect.InvalidGrant(t, s.Do(t, s.password(s.App, "bank")))
		expect.Equal(t, "after the refusal", slugOf(t, s.Grant(t, s.App.Refresh(tokens.RefreshToken))), "acme")

		flow := fixture.NewCodeFlow(s.App, "organization", "bank")
		enrollment := s.Visitor.Open(t, flow.Path()).WantPage(t, "/login").SignIn(t, s.User.Account)
		expect.Mentions(t, enrollment.Words(t), "authenticator app")

		authenticator := s.User.Enroll(t)
		tokens = s.Grant(t, s.App.Password(s.User.Account, "otp", authenticator.RecoveryCodes[0]))
		switched := s.Grant(t, s.App.Refresh(tokens.RefreshToken, "organization", "bank"))
		expect.Equal(t, "with a second factor", slugOf(t, switched), "bank")
	})
}

func TestACodeGetsNoOrganisationThatItsUserDidNotApprove(t *testing.T) {
	site := harness.SQLite(t)
	s := newTenants(t, site)
	site.Run(t, "org", "member", "remove", "globex", s.User.Email)
	device := s.StartDevice(t, s.Guest)
	device.Decide(t, s.Visitor, "allow")
	site.Run(t, "client", "edit", "guest", "--org-mode", "required")
	expect.InvalidGrant(t, s.Do(t, device.Poll(s.Guest)))
}
