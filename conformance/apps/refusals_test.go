package apps_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestEveryRefusalNamesItsRuleAndItsFixWorks(t *testing.T) {
	t.Parallel()
	authorize := func(pairs ...string) func(harness.Client) harness.Request {
		return func(app harness.Client) harness.Request {
			return harness.Request{Path: fixture.NewCodeFlow(app, pairs...).Path()}
		}
	}
	const odd = "https://app.test/a'b;$(id)`id`"
	rows := []struct {
		rule, sent string
		request    func(harness.Client) harness.Request
	}{
		{"redirect_uri", odd, authorize("redirect_uri", odd)},
		{"redirect_uri", "http://nas.lan/cb", authorize("redirect_uri", "http://nas.lan/cb")},
		{"pkce", "no code_challenge", authorize("code_challenge", "", "code_challenge_method", "")},
		{"scope", "a b", authorize("scope", "a b")},
		{"scope_dropped", "phone", authorize("scope", "openid phone")},
		{"audience", fixture.OrdersAPI, authorize("resource", fixture.OrdersAPI)},
		{"grant_type", "client_credentials", func(app harness.Client) harness.Request { return app.Credentials() }},
		{"client_authentication_missing", "no secret", func(app harness.Client) harness.Request {
			return harness.Client{ID: app.ID}.Revoke("any")
		}},
		{"post_logout_redirect_uri", "https://app.test/bye", func(app harness.Client) harness.Request {
			return harness.Request{
				Path: "/oauth2/logout?post_logout_redirect_uri=https://app.test/bye&client_id=" + app.ID,
			}
		}},
	}
	for _, row := range rows {
		t.Run(row.rule, func(t *testing.T) {
			site := harness.SQLite(t)
			app, server := site.CreateClient(t, "wiki", fixture.WebFlags+"--pkce-optional=false"), site.Start(t)
			server.Do(t, row.request(app))
			listed := func() (refusals []fixture.Refusal) {
				harness.Eventually(t, "the refusal is stored", func() bool {
					refusals = harness.Printed[[]fixture.Refusal](t,
						site.Run(t, "client", "refusals", "wiki", "--json"))
					return len(refusals) > 0
				})
				return refusals
			}
			refused := listed()[0]
			expect.Equal(t, "rule and value", []string{refused.Rule, refused.Sent}, []string{row.rule, row.sent})
			for _, part := range []string{`"client_id":"wiki"`, `"rule":"` + row.rule, `"registered":`,
				`"fix":"latchkey`} {
				server.AwaitLog(t, part)
			}
			words, err := shell(t, `printf '%s\n' `+refused.Fix).Output()
			must.Succeed(t, err)
			site.Run(t, strings.Split(strings.TrimSpace(string(words)), "\n")[1:]...)
			expect.Equal(t, "settled", listed()[0].Settled, true)
			if response := server.Do(t, row.request(app)); response.Status >= 400 ||
				strings.Contains(response.Header.Get("Location"), "error=") {
				t.Errorf("after %s: %s", refused.Fix, response)
			}
		})
	}
}

func TestRefusalsWithoutAFixAreExplainedToo(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	_, visitor := o.NewSignedInUser(t)
	flow := fixture.NewCodeFlow(o.App)
	code := flow.Code(t, visitor.Open(t, flow.Path()))
	const other = "https://app.test/other"
	for _, row := range []struct {
		want    string
		request harness.Request
	}{
		{"more than once", harness.Request{Path: flow.Path() + "&state=again"}},
		{"id_token_hint", harness.Request{Path: flow.Path() + "&id_token_hint=x"}},
		{other + " after " + fixture.AppCallback, flow.Redeem(code, "redirect_uri", other)},
		{"PKCE", flow.Redeem(code, "code_verifier", strings.Repeat("v", 43))},
		{"refresh token", o.App.Refresh("x")},
		{"a wrong secret, by HTTP Basic", harness.Client{ID: "app", Secret: harness.NewSecret()}.Refresh("x")},
		{"not sent back", harness.Request{
			Path: "/oauth2/logout?post_logout_redirect_uri=x&client_id=app&id_token_hint=x",
		}},
	} {
		o.Do(t, row.request)
		latest := fixture.Refusals(t, o.Admin, "app")[0]
		expect.Mentions(t, latest.Message+latest.Sent, row.want)
	}
	o.Get(t, fixture.NewCodeFlow(harness.Client{ID: "wikki"}).Path())
	o.AwaitLog(t, `"client_id":"wikki","endpoint":"authorize","rule":"client_id"`)
}

func TestUntrustedCallersCannotMisuseTheRefusalList(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		replicas := []*harness.Server{o.Server, site.Start(t)}
		returningTo := func(uri string) harness.Request {
			return harness.Request{Path: fixture.NewCodeFlow(o.App, "redirect_uri", uri).Path()}
		}
		harness.Together(t, replicas, 60, func(i int) harness.Request {
			return returningTo(fmt.Sprint("https://flood.test/", i, strings.Repeat("x", 3000)))
		})
		harness.Together(t, replicas, 10, func(i int) harness.Request {
			return harness.Request{Path: fixture.NewCodeFlow(harness.Client{ID: fmt.Sprint("nobody", i)}).Path()}
		})
		replicas[1].Do(t, o.Admin.Request("GET /api/admin/clients/app/refusals", nil)).Want(t, http.StatusOK)
		flooded := fixture.Refusals(t, o.Admin, "app")
		expect.Equal(t, "rows", []int{len(flooded), site.Count(t, "client_refusals")}, []int{20, 20})
		expect.Equal(t, "a value that is cut", []any{len(flooded[0].Sent) < 600, flooded[0].Fix}, []any{true, ""})

		secret := strings.ToLower(harness.NewSecret())
		for _, uri := range []string{
			"https://me:" + secret + "@app.test/", "https://app.test/?code=" + secret[:12],
			"https://app.test/?x=" + secret,
			"https://app.test/" + o.App.Secret, "https://app.test/#" + o.Admin.AccessToken,
			"javascript://x/%0aalert(1)", "https://app.test/\n\x1b[2J\u202e",
		} {
			o.Do(t, returningTo(uri))
			latest := fixture.Refusals(t, o.Admin, "app")[0]
			expect.Equal(t, "the fix for "+latest.Sent, latest.Fix, "")
			expect.Equal(t, "control characters", strings.ContainsAny(latest.Sent, "\n\x1b\u202e"), false)
		}
		o.Do(t, harness.Client{ID: secret, Secret: "app"}.Credentials())
		o.Do(t, o.App.Post("/oauth2/token", "grant_type", "password username=bob password="+secret[:12]))
		site.CreateClient(t, "boss", fixture.WebFlags+"--type spa --require-role admin")
		_, stranger := o.NewSignedInUser(t)
		boss := harness.Client{ID: "boss"}
		stranger.Open(t, fixture.NewCodeFlow(boss).Path())
		stranger.Open(t, fixture.NewCodeFlow(boss, "resource", o.Issuer+"/").Path())
		o.Do(t, boss.Password(o.Admin.Account))
		harmful := fixture.Refusals(t, o.Admin, "boss")
		expect.Equal(t, "fixes that would harm", []string{harmful[0].Fix, harmful[1].Fix, harmful[2].Fix},
			make([]string, 3))
		for _, hidden := range []string{secret[:12], o.App.Secret, o.Admin.AccessToken[:40]} {
			expect.Omits(t, o.Log()+strings.Join(site.SQL(t, "SELECT * FROM client_refusals"), ""), hidden)
		}

		const marked = "https://evil.test/<script>x</script>"
		o.Do(t, returningTo(marked))
		console := o.SignedInVisitor(t, o.Admin.Account)
		page := console.Open(t, "/admin/clients/app")
		expect.Mentions(t, page.Words(t), marked)
		expect.Omits(t, string(page.Body), "<script>x")
		warning := page.Follow(t, "Add this redirect URI")
		expect.Mentions(t, warning.Words(t), "may be forged")
		o.Do(t, returningTo(marked)).Want(t, http.StatusBadRequest)
		site.Run(t, "client", "edit", "app", "--redirect-uri", "https://app.test/meanwhile")
		console.Send(t, warning.Posts(t)[1]).WantPage(t, "/admin/clients/app")
		expect.Mentions(t, site.Run(t, "client", "show", "app").Stdout, "https://app.test/meanwhile "+marked+"\n")
	})
}
