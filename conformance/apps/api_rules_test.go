package apps_test

import (
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func audienceIn(t *testing.T, tokens harness.Tokens) []string {
	t.Helper()
	return harness.ParseJWT(t, tokens.AccessToken).Audience
}

// wantListed requires that a client's list of refusals has an entry with this endpoint and fix.
func wantListed(t *testing.T, o fixture.OpenID, clientID, endpoint, fix string) {
	t.Helper()
	listed := fixture.Refusals(t, o.Admin, clientID)
	if !slices.ContainsFunc(listed, func(r fixture.Refusal) bool { return r.Endpoint == endpoint && r.Fix == fix }) {
		t.Errorf("%s lists no refusal at %s with the fix %q: %v", clientID, endpoint, fix, listed)
	}
}

func TestAnAPIsAudienceComesBackOnceTheUserQualifies(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site, harness.Env{"LATCHKEY_AUDIENCE": fixture.OrdersAPI})
		site.CreateClient(t, "orders", "--type api --require-role viewer --audience "+fixture.OrdersAPI)
		user, visitor := o.NewSignedInUser(t)
		tokens := o.Obtain(t, visitor, o.App)
		expect.SameSet(t, "without the role", audienceIn(t, tokens), fixture.BillingAPI)
		expect.Omits(t, string(harness.ParseJWT(t, user.AccessToken).Payload), fixture.OrdersAPI)

		// This client has no grace period. If the refusal had consumed the token, the next use would be a replay.
		expect.InvalidGrant(t, o.Do(t, o.App.Refresh(tokens.RefreshToken, named...)))
		tokens = o.Grant(t, o.App.Refresh(tokens.RefreshToken, "resource", fixture.BillingAPI))

		site.Run(t, "role", "grant", user.ID(), "viewer")
		tokens = o.Grant(t, o.App.Refresh(tokens.RefreshToken))
		expect.SameSet(t, "with the role", audienceIn(t, tokens), fixture.OrdersAPI, fixture.BillingAPI)
		expect.SameSet(t, "first-party", audienceIn(t, o.Rotate(t, user.RefreshToken)), fixture.OrdersAPI)
		next := o.Grant(t, o.App.Refresh(tokens.RefreshToken, named...))
		expect.SameSet(t, "named", audienceIn(t, next), fixture.OrdersAPI)

		// A replay ends the session, even in a request that the API's rule refuses anyway.
		site.Run(t, "role", "revoke", user.ID(), "viewer")
		expect.InvalidGrant(t, o.Do(t, o.App.Refresh(tokens.RefreshToken, named...)))
		o.WantEnded(t, o.App, next)
	})
}

func TestAnAPIsRuleCoversEachOfItsNames(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	user := o.NewPerson(t)
	type holder struct {
		harness.Client
		earlier string
	}
	holders := map[string]holder{}
	for id, audience := range map[string]string{
		"slash": fixture.OrdersAPI + "/", "port": "https://ORDERS.test:443", "id": "orders",
	} {
		app := o.Site.CreateClient(t, id, fixture.UserGrants+"--audience "+audience)
		holders[audience] = holder{app, o.Grant(t, app.Password(user.Account, "audience", audience)).AccessToken}
	}
	api := o.Site.CreateClient(t, "orders", "--type api --require-role admin --audience "+fixture.OrdersAPI)
	for audience, app := range holders {
		t.Run(app.ID, func(t *testing.T) {
			expect.InvalidGrant(t, o.Do(t, app.Password(user.Account, "audience", audience)))
			expect.SameSet(t, "unnamed", audienceIn(t, o.Grant(t, app.Password(user.Account))), app.ID)
			admins := o.Grant(t, app.Password(o.Admin.Account, "audience", audience)).AccessToken
			for token, good := range map[string]bool{app.earlier: false, admins: true} {
				expect.Equal(t, "active", o.Introspect(t, api, token).Active, good)
				o.Do(t, harness.Request{Path: "/forward-auth?audience=" + url.QueryEscape(audience), Bearer: token}).
					Want(t, fixture.StatusFor(good))
			}
		})
	}
}

func TestAnAPIListsWhomItsRuleHasRefused(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	billing := o.Site.CreateClient(t, "billing",
		"--type api --grant token_exchange --audience "+fixture.BillingAPI+" --exchange-to "+fixture.OrdersAPI)
	// Each flow has its own user, whose ID identifies the flow's entry in the list.
	var checks []func()
	add := func(endpoint string, prepare func(harness.Person, *harness.Visitor) harness.Request) {
		user, visitor := o.NewSignedInUser(t)
		request := prepare(user, visitor)
		checks = append(checks, func() {
			visitor.Send(t, request)
			wantListed(t, o, "orders", endpoint, "latchkey role grant "+user.ID()+" viewer")
		})
	}
	flow := fixture.NewCodeFlow(o.App, named...)
	add("authorize", func(harness.Person, *harness.Visitor) harness.Request {
		return harness.Request{Path: flow.Path()}
	})
	add("device", func(_ harness.Person, visitor *harness.Visitor) harness.Request {
		return visitor.Open(t, startDevice(t, o.Server, o.App, named...).Complete).Form(t)
	})
	add("token", func(user harness.Person, _ *harness.Visitor) harness.Request {
		return o.App.Password(user.Account, named...)
	})
	add("token", func(_ harness.Person, visitor *harness.Visitor) harness.Request {
		return flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path())))
	})
	add("token", func(_ harness.Person, visitor *harness.Visitor) harness.Request {
		device := startDevice(t, o.Server, o.App, named...)
		device.Decide(t, visitor, "allow")
		return device.Poll(o.App)
	})
	add("token", func(_ harness.Person, visitor *harness.Visitor) harness.Request {
		return o.App.Refresh(o.Obtain(t, visitor, o.App).RefreshToken, named...)
	})
	add("token", func(_ harness.Person, visitor *harness.Visitor) harness.Request {
		return exchangeBy(billing, o.Obtain(t, visitor, o.App).AccessToken)
	})
	o.Site.CreateClient(t, "orders", "--type api --require-role viewer --audience "+fixture.OrdersAPI)
	for _, check := range checks {
		check()
	}
}

func TestAnUnverifiedUserCanVerifyAndResumeAuthorization(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t), harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "off"})
	app := o.Site.CreateClient(t, "wiki", fixture.WebFlags+"--require-verified-email --name Wiki")
	user, visitor := o.NewSignedInUser(t)
	flow, silent := fixture.NewCodeFlow(app), fixture.NewCodeFlow(app, "prompt", "none")
	silent.WantError(t, visitor.Open(t, silent.Path()), "access_denied")
	page := visitor.Open(t, flow.Path())
	expect.ErrorPage(t, page, http.StatusForbidden,
		"You cannot use Wiki This app is only for users who have verified their email address")
	wantListed(t, o, "wiki", "authorize", "latchkey user edit "+user.ID()+" --verified")
	listed := fixture.Refusals(t, o.Admin, "wiki")[0]
	expect.Equal(t, "rule, settled", []any{listed.Rule, listed.Settled}, []any{"verified_email", false})

	page.Follow(t, "Send another link").Submit(t, "email", user.Email).Want(t, http.StatusOK)
	link := o.Site.Inbox().Await(t, user.Email, "", 1).Link(t)
	visitor.Open(t, link.String()).Submit(t)
	reload := "/oauth2/authorize/resume?request=" + page.Form(t, "decision", "deny").Form.Get("request")
	o.Grant(t, flow.Redeem(flow.Code(t, visitor.Open(t, reload))))
	expect.Equal(t, "settled", fixture.Refusals(t, o.Admin, "wiki")[0].Settled, true)
}
