package agents_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

func TestADPoPTokenIsRefusedAsABearerToken(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o, key := fixture.NewOpenID(t, site), fixture.NewSigner(t)
		_, visitor := o.NewSignedInUser(t)
		flow := fixture.NewCodeFlow(o.App)
		response := o.Do(t, key.Prove(t, o.Server, flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path()))))).Want(t,
			http.StatusOK)
		expect.Equal(t, "token_type", response.Text(t, "token_type"), "DPoP")
		tokens := harness.Decode[harness.Tokens](t, response)
		access := tokens.AccessToken

		told := o.Do(t, o.App.Introspect(access))
		expect.Equal(t, "introspection", []string{told.Text(t, "token_type"), told.Text(t, "cnf", "jkt")},
			[]string{"DPoP", key.Thumbprint(t)})

		for _, path := range []string{"/oauth2/userinfo", "/forward-auth", "/api/auth/me"} {
			o.Do(t, harness.Request{Path: path, Bearer: access}).Want(t, http.StatusUnauthorized)
			o.Do(t, key.Get(t, o.Issuer, path, access).With("Authorization", "Bearer "+access)).Want(t,
				http.StatusUnauthorized)
		}
		if _, err := feedVerifier(t, o.Server, o.App, harness.ParseJWT(t, access).Audience[0]).Verify(t.Context(),
			access); !errors.Is(err, verifier.ErrInvalid) {
			t.Errorf("Verify gave %v", err)
		}

		const userinfo = "/oauth2/userinfo"
		proven := key.Get(t, o.Issuer, userinfo, access)
		o.Do(t, proven).Want(t, http.StatusOK)
		// A confidential client's refresh token is not bound.
		bearer := o.Grant(t, o.App.Refresh(tokens.RefreshToken)).AccessToken
		o.Userinfo(t, bearer).Want(t, http.StatusOK)
		for _, request := range []harness.Request{
			proven, proven.With("DPoP", ""), fixture.NewSigner(t).Get(t, o.Issuer, userinfo, access),
			proven.With("DPoP", key.Proof(t, http.MethodGet, o.Issuer+userinfo, bearer)),
			key.Get(t, o.Issuer, userinfo, bearer),
			key.Get(t, "http://other.test", userinfo, access).With("Host", "other.test"),
		} {
			expect.Mentions(t, o.Do(t, request).Want(t, http.StatusUnauthorized).Header.Get("WWW-Authenticate"),
				"DPoP ")
		}
	})
}

func TestAReleaseWithoutDPoPRefusesBoundTokens(t *testing.T) {
	site, key := harness.EmptyPostgres(t), fixture.NewSigner(t)
	released := site.Start(t, harness.Release(t, 5))
	site.Run(t, "migrate")
	spa := site.CreateClient(t, "spa", fixture.CodeFlags+"--public --trusted")
	o := fixture.NewOpenID(t, site)
	_, visitor := o.NewSignedInUser(t)
	released.Userinfo(t, o.Obtain(t, visitor, spa).AccessToken).Want(t, http.StatusOK)

	flow := fixture.NewCodeFlow(spa)
	bound := o.Grant(t, key.Prove(t, o.Server, flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path())))))
	released.Userinfo(t, bound.AccessToken).Want(t, http.StatusUnauthorized)
	expect.InvalidGrant(t, released.Do(t, spa.Refresh(bound.RefreshToken)))
}

func TestADPoPProofWorksOnceAcrossReplicas(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		job, key := site.CreateClient(t, "job", "--type service --dpop"), fixture.NewSigner(t)
		site.Env["LATCHKEY_CLEANUP_INTERVAL"] = "1s"
		server := site.Start(t)
		replicas := []*harness.Server{server, site.Start(t)}
		server.Do(t, job.Credentials()).WantOAuthError(t, http.StatusBadRequest, "invalid_dpop_proof")
		server.Do(t, key.Prove(t, server, harness.Client{ID: "job", Secret: "wrong"}.Credentials())).Want(t,
			http.StatusUnauthorized)
		expect.Equal(t, "proofs stored for a stranger", site.Count(t, "spent_proofs"), 0)

		var requests []harness.Request
		for range 5 {
			requests = append(requests, key.Prove(t, server, job.Credentials()))
		}
		expect.Statuses(t, harness.Together(t, replicas, 40, func(i int) harness.Request { return requests[i%5] }),
			map[int]int{http.StatusOK: 5, http.StatusBadRequest: 35})

		site.SQL(t, "UPDATE spent_proofs SET expires_at = 1 WHERE id > (SELECT min(id) FROM spent_proofs)")
		harness.Eventually(t, "the old proofs are swept", func() bool { return site.Count(t, "spent_proofs") == 1 })
	})
}

func TestAPublicClientsRefreshTokenIsBound(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		spa := site.CreateClient(t, "spa", fixture.CodeFlags+"--public --trusted --refresh-grace 0s")
		o, key, thief := fixture.NewOpenID(t, site), fixture.NewSigner(t), fixture.NewSigner(t)
		_, visitor := o.NewSignedInUser(t)
		flow := fixture.NewCodeFlow(spa)
		first := o.Grant(t, key.Prove(t, o.Server, flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path())))))
		second := o.Grant(t, key.Prove(t, o.Server, spa.Refresh(first.RefreshToken)))
		for _, stolen := range []string{first.RefreshToken, second.RefreshToken} {
			expect.InvalidGrant(t, o.Do(t, spa.Refresh(stolen)))
			expect.InvalidGrant(t, o.Do(t, thief.Prove(t, o.Server, spa.Refresh(stolen))))
			o.Refresh(t, stolen).Want(t, http.StatusUnauthorized)
		}
		// The refused requests did not consume the refresh token.
		o.Do(t, spa.Refresh(second.RefreshToken).With("DPoP", "x")).WantOAuthError(t, http.StatusBadRequest,
			"invalid_dpop_proof")
		third := o.Grant(t, key.Prove(t, o.Server, spa.Refresh(second.RefreshToken)))

		expect.InvalidGrant(t, o.Do(t, key.Prove(t, o.Server, spa.Refresh(first.RefreshToken))))
		expect.InvalidGrant(t, o.Do(t, key.Prove(t, o.Server, spa.Refresh(third.RefreshToken))))
	})
}

func TestACodeCanBeBoundToADPoPKey(t *testing.T) {
	o, key, thief := fixture.NewOpenID(t, harness.SQLite(t)), fixture.NewSigner(t), fixture.NewSigner(t)
	_, visitor := o.NewSignedInUser(t)
	named, plain := fixture.NewCodeFlow(o.App, "dpop_jkt", key.Thumbprint(t)), fixture.NewCodeFlow(o.App)
	push := func(flow fixture.CodeFlow, by fixture.Signer) *harness.Response {
		request := o.App.Post("/oauth2/par")
		request.Form = flow.Query
		return o.Do(t, by.Prove(t, o.Server, request))
	}
	push(named, thief).WantOAuthError(t, http.StatusBadRequest, "invalid_dpop_proof")
	pushed := "/oauth2/authorize?" + harness.Form("client_id", "app", "request_uri",
		push(plain, key).Text(t, "request_uri")).Encode()
	for path, flow := range map[string]fixture.CodeFlow{named.Path(): named, pushed: plain} {
		redeem := flow.Redeem(flow.Code(t, visitor.Open(t, path)))
		expect.InvalidGrant(t, o.Do(t, redeem))
		expect.InvalidGrant(t, o.Do(t, thief.Prove(t, o.Server, redeem)))
		o.Grant(t, key.Prove(t, o.Server, redeem))
	}
}

func TestAResourceServerAcceptsDPoPTokens(t *testing.T) {
	site, key := harness.SQLite(t), fixture.NewSigner(t)
	job := site.CreateClient(t, "job", "--type service --audience "+tools+" --scope tools:read")
	server := site.Start(t)
	bound, bearer := server.Grant(t, key.Prove(t, server, job.Credentials("scope",
		"tools:read"))).AccessToken, server.Grant(t, job.Credentials("scope", "tools:read")).AccessToken
	api := func(requireDPoP bool) *harness.Server {
		v, err := verifier.New(t.Context(), verifier.Config{
			Issuer: server.Issuer, Resource: tools, Scopes: []string{"tools:read"}, RequireDPoP: requireDPoP,
			HTTPClient: server.AsIssuer(),
		})
		must.Succeed(t, err)
		t.Cleanup(func() { v.Close() })
		mux, done := http.NewServeMux(), http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
		mux.Handle(v.Metadata())
		mux.Handle("/mcp", v.Authenticate(v.RequireScope("tools:read")(done)))
		mux.Handle("/mcp/write", v.RequireScope("tools:write")(done))
		listening := httptest.NewServer(mux)
		t.Cleanup(listening.Close)
		return &harness.Server{URL: listening.URL, HTTP: listening.Client()}
	}
	const origin, metadata = "https://tools.test", "/.well-known/oauth-protected-resource/mcp"
	either, strict := api(false), api(true)

	told := either.Get(t, metadata)
	expect.Equal(t, "resource", told.Text(t, "resource"), tools)
	expect.Mentions(t, string(told.Body), `"authorization_servers":["`+server.Issuer+`"]`)
	either.Get(t, "/mcp").Want(t, http.StatusUnauthorized).WantHeader(t, "WWW-Authenticate",
		`Bearer realm="api", scope="tools:read", resource_metadata="`+origin+metadata+`"`)
	wider := either.Do(t, harness.Request{Path: "/mcp/write", Bearer: bearer}).Want(t, http.StatusForbidden)
	expect.Mentions(t, wider.Header.Get("WWW-Authenticate"), `scope="tools:read tools:write"`)

	either.Do(t, harness.Request{Path: "/mcp", Bearer: bearer}).Want(t, http.StatusOK)
	strict.Do(t, harness.Request{Path: "/mcp", Bearer: bearer}).Want(t, http.StatusUnauthorized)
	for _, at := range []*harness.Server{either, strict} {
		proven := key.Get(t, origin, "/mcp", bound)
		at.Do(t, proven).Want(t, http.StatusOK)
		for _, request := range []harness.Request{
			proven, {Path: "/mcp", Bearer: bound}, key.Get(t, origin, "/mcp", bearer),
			key.Get(t, at.URL, "/mcp", bound),
			fixture.NewSigner(t).Get(t, origin, "/mcp", bound),
		} {
			at.Do(t, request).Want(t, http.StatusUnauthorized)
		}
	}
}

func TestBrowsersMaySendDPoPProofs(t *testing.T) {
	site := harness.SQLite(t)
	site.CreateClient(t, "spa", "--type spa --redirect-uri https://spa.test/cb")
	server := site.Start(t)
	for _, path := range []string{"/oauth2/token", "/oauth2/par", "/oauth2/userinfo"} {
		response := server.Do(t, harness.Request{Method: http.MethodOptions, Path: path, Header: map[string]string{
			"Origin": "https://spa.test", "Access-Control-Request-Method": "POST",
			"Access-Control-Request-Headers": "dpop",
		}})
		expect.Mentions(t, response.Header.Get("Access-Control-Allow-Headers"), "dpop")
	}
	refused := server.Do(t, harness.Request{Path: "/oauth2/userinfo"}.With("Origin", "https://spa.test"))
	expect.Mentions(t, refused.Header.Get("Access-Control-Expose-Headers"), "WWW-Authenticate")
}
