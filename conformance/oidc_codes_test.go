package conformance_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestCodes(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newOpenID(t, site)
		replicas := []*harness.Server{o.Server, site.Start(t)}
		_, visitor := o.arrive(t)
		flow := newCodeFlow(o.app)

		t.Run("only a valid second use ends the session, however late", func(t *testing.T) {
			code := flow.code(t, visitor.Open(t, flow.path()))
			omits(t, site.Dump(t), code)
			thief := flow
			thief.client = o.guest
			misuse := func() {
				for _, request := range []harness.Request{
					thief.redeem(code), flow.redeem(code + "A"), flow.redeem(code, "code_verifier", newCodeFlow(o.app).verifier),
					flow.redeem(code, "redirect_uri", ""), flow.redeem(code, "redirect_uri", appCallback+"/x"),
				} {
					invalidGrant(t, o.Do(t, request))
				}
			}
			misuse()
			tokens := replicas[1].Grant(t, flow.redeem(code))
			misuse()
			o.Userinfo(t, tokens.AccessToken).Want(t, http.StatusOK)
			o.age(t, o.app, "redeem_by")
			invalidGrant(t, o.Do(t, flow.redeem(code)))
			o.wantEnded(t, o.app, tokens)
			equal(t, "still signed in", o.signedIn(t, visitor), true)
		})

		t.Run("one of many parallel uses wins, and is then ended", func(t *testing.T) {
			code := flow.code(t, visitor.Open(t, flow.path()))
			answers := harness.Together(t, replicas, 8, func(int) harness.Request { return flow.redeem(code) })
			won := wantStatuses(t, answers, map[int]int{http.StatusOK: 1, http.StatusBadRequest: 7})[http.StatusOK][0]
			o.wantEnded(t, o.app, harness.Decode[harness.Tokens](t, won))
		})

		t.Run("a code expires", func(t *testing.T) {
			site.SQL(t, "DELETE FROM tickets")
			code := flow.code(t, visitor.Open(t, flow.path()))
			o.age(t, o.app, "redeem_by")
			invalidGrant(t, o.Do(t, flow.redeem(code)))
		})

		t.Run("a sign-in that begins at one replica ends at the other", func(t *testing.T) {
			traveller := o.NewVisitor(t)
			page := traveller.Open(t, flow.path())
			traveller.Server = replicas[1]
			o.Grant(t, flow.redeem(flow.code(t, page.SignIn(t, o.admin.Account))))
		})

		t.Run("no session outlives a logout or a withdrawal that races its code", func(t *testing.T) {
			for round := range 10 {
				user, visitor := o.arrive(t)
				o.consent(t, visitor)
				flow := newCodeFlow(o.guest)
				requests := []harness.Request{user.Request("DELETE /api/auth/consents/guest", nil)}
				if round%2 == 0 {
					requests[0] = visitor.Open(t, "/logout").Form(t).With("Cookie", visitor.Cookies())
				}
				for range 3 {
					requests = append(requests, flow.redeem(flow.code(t, visitor.Open(t, flow.path()))))
				}
				answers := harness.Together(t, replicas, len(requests), func(i int) harness.Request { return requests[i] })
				answers[0].Want(t, http.StatusOK)
				for _, answer := range answers[1:] {
					if answer.Status == http.StatusOK {
						o.wantEnded(t, o.guest, harness.Decode[harness.Tokens](t, answer))
					} else {
						invalidGrant(t, answer)
					}
				}
			}
		})
	})
}

func TestConsent(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newOpenID(t, site)
		const consentPage = "/oauth2/authorize/resume"

		t.Run("is remembered per user, scope and audience", func(t *testing.T) {
			user, visitor := o.arrive(t)
			flow := newCodeFlow(o.guest, "resource", ordersAPI)
			flow.wantError(t, visitor.Open(t, flow.path()).Submit(t, "decision", "deny"), "access_denied")
			o.consent(t, visitor, "scope", "openid email", "resource", ordersAPI)
			equal(t, "a part of it, elsewhere", o.obtain(t, o.SignedInVisitor(t, user.Account), o.guest, "resource", ordersAPI).Scope, "openid")
			for _, pair := range [][]string{{"scope", "phone", "resource", ordersAPI}, {"resource", billingAPI}, {"prompt", "consent", "resource", ordersAPI}} {
				visitor.Open(t, newCodeFlow(o.guest, pair...).path()).WantPage(t, consentPage)
			}
			o.SignedInVisitor(t, o.admin.Account).Open(t, flow.path()).WantPage(t, consentPage)
		})

		t.Run("is given only by the form, and by the user who saw it", func(t *testing.T) {
			user, visitor := o.arrive(t)
			form := visitor.Open(t, newCodeFlow(o.guest).path()).Form(t, "decision", "allow")
			visitor.Open(t, form.Path+"?"+form.Form.Encode()).WantPage(t, consentPage)
			visitor.Open(t, "/login").SignIn(t, o.admin.Account)
			mentions(t, visitor.Send(t, form).WantPage(t, consentPage).Words(t), o.admin.Email)
			for _, person := range []harness.Person{user, o.admin} {
				omits(t, string(person.Must(t, "GET /api/auth/consents", nil).Body), "guest")
			}
		})

		t.Run("is withdrawn with its sessions and codes", func(t *testing.T) {
			user, visitor := o.arrive(t)
			tokens, other, flow := o.consent(t, visitor), o.obtain(t, visitor, o.app), newCodeFlow(o.guest)
			code, device := flow.code(t, visitor.Open(t, flow.path())), o.startDevice(t, o.guest)
			device.decide(t, visitor, "allow")
			mentions(t, string(user.Must(t, "GET /api/auth/consents", nil).Body), `"guest"`)
			user.Must(t, "DELETE /api/auth/consents/guest", nil)

			o.wantEnded(t, o.guest, tokens)
			invalidGrant(t, o.Do(t, flow.redeem(code)))
			invalidGrant(t, o.Do(t, device.poll(o.guest)))
			visitor.Open(t, flow.path()).WantPage(t, consentPage)
			o.Userinfo(t, other.AccessToken).Want(t, http.StatusOK)
			user.Call(t, "DELETE /api/auth/consents/guest", nil).Want(t, http.StatusNotFound)
		})
	})
}
