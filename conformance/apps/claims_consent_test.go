package apps_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAClaimAddedAfterConsentIsAskedFor(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		user, visitor := o.NewSignedInUser(t)
		byCode, device := o.Consent(t, visitor), o.StartDevice(t, o.Guest)
		device.Decide(t, visitor, "allow")
		byDevice, trusted := o.Grant(t, device.Poll(o.Guest)), o.Obtain(t, visitor, o.App)
		silent := fixture.NewCodeFlow(o.Guest, "prompt", "none")
		pending := silent.Code(t, visitor.Open(t, silent.Path()))
		for _, response := range harness.Together(t, []*harness.Server{o.Server}, 2, func(i int) harness.Request {
			return o.Admin.Request("PATCH /api/admin/clients/"+[]string{"app", "guest"}[i],
				object{"claims": []string{"login=uuid", "tenant=text:acme"}})
		}) {
			response.Want(t, http.StatusOK)
		}
		// A claim with a fixed value reveals nothing about the user, so it needs no consent.
		want := func(what string, tokens harness.Tokens, login any) {
			t.Helper()
			id, info, access := allClaims(t, o, tokens)
			for _, claims := range []object{id, info, access} {
				expect.Equal(t, what, []any{claims["login"], claims["tenant"]}, []any{login, "acme"})
			}
		}
		want("a refresh", o.Grant(t, o.Guest.Refresh(byCode.RefreshToken)), nil)
		want("a device's refresh", o.Grant(t, o.Guest.Refresh(byDevice.RefreshToken)), nil)
		want("an earlier code", o.Grant(t, silent.Redeem(pending)), nil)
		want("a trusted client's refresh", o.Grant(t, o.App.Refresh(trusted.RefreshToken)), user.User.UUID)

		silent.WantError(t, visitor.Open(t, silent.Path()), "consent_required")
		flow := fixture.NewCodeFlow(o.Guest)
		page := visitor.Open(t, flow.Path())
		expect.Mentions(t, page.Words(t), "details of your account: login")
		allowed := o.Grant(t, flow.Redeem(flow.Code(t, page.Submit(t, "decision", "allow"))))
		want("after the new consent", o.Grant(t, o.Guest.Refresh(allowed.RefreshToken)), user.User.UUID)
		silent.Code(t, visitor.Open(t, silent.Path()))
	})
}
