package apps_test

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestScopesThatTheClientLacksAreDropped(t *testing.T) {
	site := harness.SQLite(t)
	o := fixture.NewOpenID(t, site)
	user, visitor := o.NewSignedInUser(t)
	const asked = "openid groups email offline_access"
	started := harness.Decode[fixture.DeviceCodes](t, o.Do(t, o.App.Post("/oauth2/device", "scope", asked)))
	started.Decide(t, visitor, "allow")
	byCode := o.Obtain(t, visitor, o.App, "scope", asked)
	for accessPath, tokens := range map[string]harness.Tokens{
		"code": byCode, "device": o.Grant(t, started.Poll(o.App)),
		"password": o.Grant(t, o.App.Password(user.Account, "scope", asked)),
		"refresh":  o.Grant(t, o.App.Refresh(byCode.RefreshToken, "scope", asked)),
	} {
		expect.Equal(t, "scope by "+accessPath, tokens.Scope, "openid email")
		expect.Equal(t, "groups by "+accessPath, harness.ParseJWT(t, tokens.IDToken).Groups, nil)
	}
	plain := fixture.NewCodeFlow(o.App, "scope", "email groups")
	plain.WantError(t, visitor.Open(t, plain.Path()), "invalid_scope")
	robot := site.CreateClient(t, "robot", "--type service --scope openid")
	o.Do(t, robot.Credentials("scope", asked)).WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
}

func TestAWebAppWithoutPKCE(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	web := o.Site.CreateClient(t, "web", fixture.WebFlags)
	_, visitor := o.NewSignedInUser(t)
	flow := func(pairs ...string) fixture.CodeFlow {
		return fixture.NewCodeFlow(web, append(pairs, "code_challenge", "", "code_challenge_method", "")...)
	}
	for _, good := range []fixture.CodeFlow{flow(), flow("state", "", "nonce", "n")} {
		tokens := o.Grant(t, good.Redeem(good.Code(t, visitor.Open(t, good.Path())), "code_verifier", ""))
		expect.Statuses(t, harness.Together(t, []*harness.Server{o.Server}, 2, func(int) harness.Request {
			return web.Refresh(tokens.RefreshToken)
		}), map[int]int{http.StatusOK: 2})
	}
	for _, bad := range []fixture.CodeFlow{flow("state", ""), flow("state", "", "nonce", "n", "scope", "email")} {
		bad.WantError(t, visitor.Open(t, bad.Path()), "invalid_request")
	}
}

func TestAPostedIDToken(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	web := o.Site.CreateClient(t, "web", fixture.WebFlags)
	spa := o.Site.CreateClient(t, "spa", fixture.WebFlags+"--type spa")
	user, visitor := o.NewSignedInUser(t)
	ask := func(app harness.Client, pairs ...string) url.Values {
		flow := fixture.NewCodeFlow(app, "response_type", "id_token", "response_mode", "form_post", "nonce", "n")
		fixture.Overlay(flow.Query, pairs)
		visit := visitor.Open(t, flow.Path())
		if visit.Away != nil {
			return visit.Away.Query()
		}
		return visit.Posts(t)[0].Form
	}
	posted := ask(web)
	expect.SameSet(t, "fields", slices.Collect(maps.Keys(posted)), "id_token", "state", "iss")
	id := harness.ParseJWT(t, posted.Get("id_token"))
	expect.Equal(t, "claims", []string{id.Subject, id.Nonce, id.Audience[0]}, []string{user.ID(), "n", "web"})
	expect.Omits(t, string(id.Payload), "at_hash")
	sessions := o.Site.Count(t, "sessions")
	expect.Equal(t, "sid of the next", harness.ParseJWT(t, ask(web).Get("id_token")).SessionID, id.SessionID)
	expect.Equal(t, "sessions", o.Site.Count(t, "sessions"), sessions)
	expect.Equal(t, "without a nonce", ask(web, "nonce", "").Get("error"), "invalid_request")
	for _, refused := range []url.Values{
		ask(spa), ask(o.App), ask(web, "response_mode", ""), ask(web, "response_type", "id_token token"),
	} {
		expect.Equal(t, "error", refused.Get("error"), "unsupported_response_type")
	}
	visitor.Open(t, "/oauth2/logout?"+harness.Form("id_token_hint", posted.Get("id_token"),
		"post_logout_redirect_uri", "https://app.test").Encode()).WantAway(t, "https://app.test")
	expect.Equal(t, "signed in", o.SignedIn(t, visitor), false)
}

func TestEqualURLsAreOneAudience(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	const path = "https://api.test/~mcp"
	robot := o.Site.CreateClient(t, "robot", "--type service --audience https://api.test --audience "+path)
	for sent, want := range map[string]string{
		"https://api.test/": "https://api.test", "HTTPS://API.Test:443": "https://api.test",
		"https://api.test:/": "https://api.test", "https://api.test/%7emcp": path, "https://api.test/a/../~mcp": path,
		path + "/": "", "https://api.test/~MCP": "", "http://api.test": "", "https://api.test:80": "",
		"https://api.test/?": "", "https://api.test/#": "", "https://x@api.test": "", "https://api.test.": "",
	} {
		if response := o.Do(t, robot.Credentials("resource", sent)); want == "" {
			response.WantOAuthError(t, http.StatusBadRequest, "invalid_target")
		} else {
			issued := harness.Decode[harness.Tokens](t, response.Want(t, http.StatusOK)).AccessToken
			expect.Equal(t, sent, []string(harness.ParseJWT(t, issued).Audience), []string{want})
		}
	}

	const slashed = fixture.OrdersAPI + "/"
	_, visitor := o.NewSignedInUser(t)
	flow := fixture.NewCodeFlow(o.App, "audience", slashed)
	tokens := o.Grant(t, flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path())), "resource", slashed))
	tokens = o.Grant(t, o.App.Refresh(tokens.RefreshToken, "resource", slashed))
	expect.Equal(t, "aud", []string(harness.ParseJWT(t, tokens.AccessToken).Audience), []string{fixture.OrdersAPI})
	api := o.Site.CreateClient(t, "orders", "--type api --audience "+slashed)
	expect.Equal(t, "active", o.Introspect(t, api, tokens.AccessToken).Active, true)
	o.Do(t, harness.Request{Path: "/forward-auth?audience=" + slashed, Bearer: tokens.AccessToken}).Want(t,
		http.StatusOK)
}

func TestAnIssuerWithAPathWorksStrippedOrNot(t *testing.T) {
	t.Parallel()
	for _, base := range []string{"/auth", "/id/v1", "/api", "/oauth2"} {
		t.Run(base[1:], func(t *testing.T) {
			site := harness.SQLite(t)
			site.Env["LATCHKEY_ISSUER"] = "https://auth.test" + base
			o := fixture.NewOpenID(t, site)
			// The last replica's requests keep the path, as behind a proxy that does not strip it.
			unstripped := site.Start(t)
			unstripped.URL += base
			unstripped.HTTP.Transport = new(http.Transport) // The OpenAPI document's paths lie under the issuer.
			for _, server := range []*harness.Server{o.Server, unstripped} {
				flow, visitor := fixture.NewCodeFlow(o.App), server.NewVisitor(t)
				code := flow.Code(t, visitor.Open(t, flow.Path()).SignIn(t, o.Admin.Account))
				server.Userinfo(t, server.Grant(t, flow.Redeem(code)).AccessToken).Want(t, http.StatusOK)
				visitor.Open(t, "/").WantPage(t, "/")
				server.Me(t, o.Admin.AccessToken).Want(t, http.StatusOK)
				spring := object{"email": o.Admin.Email, "password": o.Admin.Password}
				server.Do(t, harness.Request{Path: "/auth/login", JSON: spring}).Want(t, http.StatusOK)
			}
			unstripped.URL = strings.TrimSuffix(unstripped.URL, base)
			for _, name := range []string{"/.well-known/openid-configuration",
				"/.well-known/oauth-authorization-server"} {
				for _, path := range []string{name, base + name, name + base} {
					expect.Mentions(t, string(unstripped.Get(t, path).Want(t, http.StatusOK).Body), `"`+o.Issuer+`"`)
				}
				unstripped.Get(t, name+"/other").Want(t, http.StatusNotFound)
			}
		})
	}
}
