package tokens_test

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const wikiOrigin = "https://" + fixture.WikiHost

// proxiedBrowser simulates a browser and the proxy in front of one of a client's hosts.
type proxiedBrowser struct {
	*harness.Visitor
	client, host string
	cookies      map[string]string
}

func newProxiedBrowser(visitor *harness.Visitor, client, host string) *proxiedBrowser {
	return &proxiedBrowser{Visitor: visitor, client: client, host: host, cookies: map[string]string{}}
}

func (b *proxiedBrowser) cookieHeader() string {
	var pairs []string
	for name, value := range b.cookies {
		pairs = append(pairs, name+"="+value)
	}
	return strings.Join(pairs, "; ")
}

func (b *proxiedBrowser) storeCookies(response *harness.Response) *harness.Response {
	for _, cookie := range (&http.Response{Header: response.Header}).Cookies() {
		b.cookies[cookie.Name] = cookie.Value
	}
	return response
}

func (b *proxiedBrowser) proxyCookie() (name, value string) {
	for name, value := range b.cookies {
		if strings.Contains(name, "-app-") {
			return name, value
		}
	}
	return "", ""
}

// forwardAuth sends the proxy's auth request. It looks like a script's request, unless pairs sets other headers.
func (b *proxiedBrowser) forwardAuth(t *testing.T, requirements string, pairs ...string) *harness.Response {
	t.Helper()
	request := harness.Request{Path: "/forward-auth?client=" + b.client + requirements}.With("Cookie",
		b.cookieHeader()).
		With("X-Forwarded-Host", b.host).With("X-Forwarded-Uri", "/page")
	for pair := range slices.Chunk(pairs, 2) {
		request = request.With(pair[0], pair[1])
	}
	return b.storeCookies(b.Server.Do(t, request))
}

// navigate opens the target as a page, and follows the redirects while they stay on the issuer.
func (b *proxiedBrowser) navigate(t *testing.T, requirements, target string) *harness.Visit {
	t.Helper()
	response := b.forwardAuth(t, requirements, "Sec-Fetch-Mode", "navigate", "X-Forwarded-Uri", target).
		Want(t, http.StatusFound)
	return b.Open(t, response.Header.Get("Location"))
}

// callBack sends the callback request, and returns the URL to which the browser is redirected.
func (b *proxiedBrowser) callBack(t *testing.T, visit *harness.Visit) string {
	t.Helper()
	visit.WantAway(t, "https://"+b.host+"/.latchkey/callback")
	request := harness.Request{Path: visit.Away.RequestURI()}.With("Cookie", b.cookieHeader())
	return b.storeCookies(b.Server.Do(t, request)).Want(t, http.StatusSeeOther).Header.Get("Location")
}

func (b *proxiedBrowser) signInToApp(t *testing.T) *proxiedBrowser {
	t.Helper()
	expect.Equal(t, "the way back", b.callBack(t, b.navigate(t, "", "/page")), "https://"+b.host+"/page")
	b.forwardAuth(t, "").Want(t, http.StatusOK)
	return b
}

func startWiki(t *testing.T, site *harness.Site, flags string) *harness.Server {
	t.Helper()
	site.CreateClient(t, "wiki", "--type proxy --redirect-uri "+wikiOrigin+" "+flags)
	server := site.Start(t)
	server.SignUp(t) // The first user becomes the admin.
	return server
}

func newWikiBrowser(t *testing.T, server *harness.Server, account harness.Account) *proxiedBrowser {
	t.Helper()
	return newProxiedBrowser(server.SignedInVisitor(t, account), "wiki", fixture.WikiHost)
}

func TestProxyCookieStopsWorkingWhenAccessIsLost(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Run(t, "role", "set", "staff")
		server := startWiki(t, site, "--require-role staff")
		replica := site.Start(t)
		member := func() (harness.Person, *proxiedBrowser) {
			user := server.NewPerson(t)
			site.Run(t, "role", "grant", user.Email, "staff")
			b := newWikiBrowser(t, server, user.Account).signInToApp(t)
			b.Server = replica
			return user, b
		}

		user, b := member()
		response := b.forwardAuth(t, "&role=staff", "Cookie", "theme=dark; "+b.cookieHeader()+`; pref="a b"`).
			Want(t, http.StatusOK)
		response.WantHeader(t, "X-Auth-Username", user.Username).WantHeader(t, "X-Auth-Name", user.Name).
			WantHeader(t, "X-Auth-Groups", "staff,user").WantHeader(t, "X-Auth-User-Id", user.ID()).
			WantHeader(t, "X-Auth-Client-Id", "wiki").WantHeader(t, "Cookie", `theme=dark; pref="a b"`)
		b.forwardAuth(t, "&role=admin").Want(t, http.StatusForbidden)
		b.forwardAuth(t, "&permission=user:read").Want(t, http.StatusForbidden)
		expect.ErrorPage(t, b.navigate(t, "&role=admin", "/"), http.StatusForbidden, "role or permission")

		site.Run(t, "role", "revoke", user.Email, "staff")
		b.forwardAuth(t, "").Want(t, http.StatusForbidden)
		expect.ErrorPage(t, b.navigate(t, "", "/"), http.StatusForbidden, "only for users with the role staff")

		user, b = member()
		site.Run(t, "user", "disable", user.Email)
		b.forwardAuth(t, "").Want(t, http.StatusUnauthorized)

		user, b = member()
		b.Open(t, "/logout").Submit(t)
		b.forwardAuth(t, "").Want(t, http.StatusUnauthorized)
		name, ended := b.proxyCookie()
		b.callBack(t, b.navigate(t, "", "/").SignIn(t, user.Account))
		b.forwardAuth(t, "").Want(t, http.StatusOK)
		b.forwardAuth(t, "", "Cookie", name+"="+ended).Want(t, http.StatusUnauthorized)

		// Only the app's session ends. The next visit creates one with the same ID, but the old proxy cookie stays
		// invalid.
		_, ended = b.proxyCookie()
		site.SQL(t, "DELETE FROM sessions WHERE client_id = 'wiki'")
		b.signInToApp(t).forwardAuth(t, "", "Cookie", name+"="+ended).Want(t, http.StatusUnauthorized)

		site.Run(t, "client", "delete", "wiki")
		b.forwardAuth(t, "").Want(t, http.StatusBadRequest)
	})
}

func TestProxyCookieWorksOnlyForItsOrigin(t *testing.T) {
	site := harness.SQLite(t)
	const second = "docs.example.test:8443"
	server := startWiki(t, site, "--redirect-uri https://"+second+"/")
	site.CreateClient(t, "twin", "--type proxy --redirect-uri "+wikiOrigin)
	user := server.NewPerson(t)
	b := newWikiBrowser(t, server, user.Account).signInToApp(t)
	name, pass := b.proxyCookie()

	for _, other := range []*proxiedBrowser{
		newProxiedBrowser(b.Visitor, "wiki", second), newProxiedBrowser(b.Visitor, "twin", fixture.WikiHost),
	} {
		otherName, _ := other.signInToApp(t).proxyCookie()
		other.forwardAuth(t, "", "Cookie", otherName+"="+pass).Want(t, http.StatusUnauthorized)
	}
	b.forwardAuth(t, "", "X-Forwarded-Host", "WIKI.example.test:443").Want(t, http.StatusOK)
	b.forwardAuth(t, "", "X-Forwarded-Host", "evil.test", "Sec-Fetch-Mode", "navigate").Want(t, http.StatusForbidden)
	b.forwardAuth(t, "", "X-Forwarded-Host", "").Want(t, http.StatusBadRequest)
	harness.Eventually(t, "the operator is told of the host", func() bool {
		return strings.Contains(site.Run(t, "client", "refusals", "wiki").Stdout, "https://evil.test")
	})

	server.Me(t, pass).Want(t, http.StatusUnauthorized)
	server.Refresh(t, pass).Want(t, http.StatusUnauthorized)
	server.Do(t, harness.Request{Path: "/account"}.With("Cookie", "latchkey-session="+pass)).Want(t,
		http.StatusSeeOther)
	server.Do(t, harness.Request{Path: "/forward-auth"}.With("Cookie", b.cookieHeader()).With("Accept", "text/html")).
		Want(t, http.StatusUnauthorized)
	for _, token := range []string{user.RefreshToken, user.AccessToken} {
		b.forwardAuth(t, "", "Cookie", name+"="+token).Want(t, http.StatusUnauthorized)
	}
	b.forwardAuth(t, "", "Cookie", b.Cookies()).Want(t, http.StatusUnauthorized)
}

func TestOnlyNavigationsAreRedirected(t *testing.T) {
	site := harness.SQLite(t)
	server := startWiki(t, site, "")
	b := newWikiBrowser(t, server, server.SignUp(t))
	const html, method = "text/html,*/*", "X-Forwarded-Method"
	preflight := []string{method, "OPTIONS", "Access-Control-Request-Method", "PUT"}
	for _, c := range []struct {
		demands string
		headers []string
		want    int
	}{
		{"", []string{"Accept", html}, http.StatusFound},
		{"", []string{"Sec-Fetch-Mode", "navigate", method, "POST"}, http.StatusSeeOther},
		{"&redirect_status=401", []string{"Accept", html}, http.StatusUnauthorized},
		{"", []string{"Accept", "*/*"}, http.StatusUnauthorized},
		{"", []string{"Accept", html, "Sec-Fetch-Mode", "cors"}, http.StatusUnauthorized},
		{"", []string{"Accept", html, "X-Requested-With", "XMLHttpRequest"}, http.StatusUnauthorized},
		{"", []string{"Accept", html, method, "DELETE"}, http.StatusUnauthorized},
		{"", []string{"Accept", html, "Sec-WebSocket-Version", "13"}, http.StatusUnauthorized},
		{"", preflight, http.StatusUnauthorized},
		{"&preflight=allow", preflight, http.StatusOK},
		{"&preflight=allow", []string{method, "OPTIONS"}, http.StatusUnauthorized},
		{"&preflight=allow", []string{method, "GET", "Access-Control-Request-Method", "PUT"}, http.StatusUnauthorized},
		{"&preflight=yes", nil, http.StatusBadRequest},
		{"&scope=read", nil, http.StatusBadRequest},
		{"&client=twin", nil, http.StatusBadRequest},
		{"", []string{"X-Forwarded-Uri", "/page?client=wiki"}, http.StatusForbidden},
	} {
		if response := b.forwardAuth(t, c.demands, c.headers...); response.Status != c.want {
			t.Errorf("%s %v: %s, want %d", c.demands, c.headers, response, c.want)
		}
	}

	b.signInToApp(t)
	for origin, want := range map[string]int{
		wikiOrigin: http.StatusOK, "https://other.example.test": http.StatusForbidden, "null": http.StatusForbidden,
	} {
		b.forwardAuth(t, "", "Sec-WebSocket-Version", "13", "Origin", origin).Want(t, want)
	}
	b.forwardAuth(t, "", "Authorization", "Bearer the-apps-own").Want(t, http.StatusOK)
}

func TestReturnURLStaysOnTheProxiedApp(t *testing.T) {
	server := startWiki(t, harness.SQLite(t), "")
	b := newWikiBrowser(t, server, server.SignUp(t))
	long := "/" + strings.Repeat("a", 4000)
	for target, want := range map[string]string{
		"/a?b=https://evil.test": "/a?b=https://evil.test", long: long, long + long: "/", "//evil.test": "/",
		`/\evil.test`: "/", "/\t/evil.test": "/", "https://evil.test/": "/", "@evil.test": "/", ".evil.test": "/",
		"/.latchkey/logout": "/",
	} {
		clear(b.cookies)
		expect.Equal(t, "the way back", b.callBack(t, b.navigate(t, "", target)), wikiOrigin+want)
	}
	for referer, want := range map[string]string{wikiOrigin + "/form": "/form", wikiOrigin + ".evil.test/x": "/"} {
		clear(b.cookies)
		response := b.forwardAuth(t, "", "Sec-Fetch-Mode", "navigate", "X-Forwarded-Method", "POST", "Referer", referer)
		expect.Equal(t, "the way back", b.callBack(t, b.Open(t, response.Header.Get("Location"))), wikiOrigin+want)
	}
	server.Get(t, "/.latchkey/callback?code=x&request=y").Want(t, http.StatusBadRequest)
}

func TestProxyCodeWorksOnlyInTheBrowserThatStartedTheFlow(t *testing.T) {
	server := startWiki(t, harness.SQLite(t), "")
	owner, stranger := newWikiBrowser(t, server, server.SignUp(t)), newWikiBrowser(t, server, server.SignUp(t))
	wantNoPass := func(b *proxiedBrowser, visit *harness.Visit) string {
		t.Helper()
		location := b.callBack(t, visit)
		if name, _ := b.proxyCookie(); name != "" || !strings.HasPrefix(location, server.Issuer) {
			t.Fatalf("the browser got the cookie %q, and is sent to %.60s", name, location)
		}
		return location
	}

	// The attacker makes the owner finish the attacker's request, and then learns the code.
	planted := owner.Open(t, stranger.forwardAuth(t, "", "Accept", "text/html").Header.Get("Location"))
	again := wantNoPass(owner, planted)
	wantNoPass(stranger, planted)
	// The attacker's own code does not sign the owner in as the attacker.
	wantNoPass(owner, stranger.navigate(t, "", "/"))

	honest := owner.Open(t, again)
	expect.Equal(t, "the way back", owner.callBack(t, honest), wikiOrigin+"/page")
	name, _ := owner.proxyCookie()
	delete(owner.cookies, name)
	wantNoPass(owner, honest)

	// A browser that stores no cookies gets an explanation instead of a redirect loop.
	visit := owner.navigate(t, "", "/")
	for range 2 {
		clear(owner.cookies)
		visit = owner.Open(t, wantNoPass(owner, visit))
	}
	expect.ErrorPage(t, visit, http.StatusBadRequest, "Allow cookies")
}

func TestAProxiedAppCanDemandASecondFactor(t *testing.T) {
	server := startWiki(t, harness.SQLite(t), "")
	account := server.SignUp(t)
	b := newWikiBrowser(t, server, account).signInToApp(t)
	name, weak := b.proxyCookie()
	b.forwardAuth(t, "&acr=mfa").Want(t, http.StatusUnauthorized)
	visit, _ := fixture.Enroll(t, b.navigate(t, "&acr=mfa", "/").SignIn(t, account))
	b.callBack(t, visit)
	b.forwardAuth(t, "&acr=mfa").Want(t, http.StatusOK)
	b.forwardAuth(t, "&acr=mfa", "Cookie", name+"="+weak).Want(t, http.StatusUnauthorized)
}

func TestTokenForAProxiedAppIsSubjectToItsAccessRule(t *testing.T) {
	site := harness.SQLite(t)
	server := startWiki(t, site, "")
	job := site.CreateClient(t, "job", "--type service --audience wiki")
	token := server.Do(t, job.Credentials()).Want(t, http.StatusOK).Text(t, "access_token")
	b := newProxiedBrowser(server.NewVisitor(t), "wiki", fixture.WikiHost)
	b.forwardAuth(t, "", "Authorization", "Bearer "+token).Want(t, http.StatusOK).WantHeader(t, "X-Auth-Subject", "job")
	b.forwardAuth(t, "", "Authorization", "Bearer "+server.NewPerson(t).AccessToken).Want(t, http.StatusUnauthorized)
	site.Run(t, "client", "edit", "wiki", "--require-role", "user")
	b.forwardAuth(t, "", "Authorization", "Bearer "+token).Want(t, http.StatusForbidden)
}

func TestAProxyClientTakesOnlyOrigins(t *testing.T) {
	site := harness.SQLite(t)
	for flags, want := range map[string]string{
		"": "needs a redirect URI", "--redirect-uri https://a.test/app": "must be an origin",
		"--redirect-uri https://*.a.test": "must be an origin", "--redirect-uri https://a.test;b": "must be an origin",
		"--redirect-uri http://a.test": "--allow-http", "--redirect-uri https://a.test --grant password": "no grants",
		"--redirect-uri https://a.test --redirect-uri https://A.test:443/": "twice",
		"--redirect-uri https://a.test --proxy apache":                     "--proxy must be",
	} {
		args := strings.Fields("client create --id app --type proxy " + flags)
		site.Exec(t, harness.Command{Args: args}).WantFailure(t, want)
	}
	printed := site.Run(t, strings.Fields("client create --id app --type proxy --redirect-uri https://a.test")...)
	for _, directive := range []string{"auth_request", "forward_auth", "forwardAuth"} {
		expect.Mentions(t, printed.Stdout, directive)
	}
}

func TestThePrintedBlocksGuardTheApp(t *testing.T) {
	for _, proxy := range fixture.Proxies {
		t.Run(proxy, func(t *testing.T) {
			site := harness.SQLite(t)
			server := site.Start(t)
			front, account := fixture.ProxiedApps(t, site, server, proxy), server.SignUp(t)
			b := newWikiBrowser(t, server, account).signInToApp(t)
			send := func(request harness.Request) *harness.Response {
				return front.Do(t, fixture.WikiHost,
					request.With("X-Auth-Email", "forged").With("X-Auth-Scope", "forged").
						With("X_Auth_Username", "forged").With("X-Auth_Name", "forged").With("X-Forwarded-Method",
						"OPTIONS"))
			}
			reaches := func(request harness.Request) http.Header {
				response := send(request).Want(t, http.StatusOK)
				for _, word := range []string{"forged", "latchkey-", "{http."} {
					expect.Omits(t, string(response.Body), word)
				}
				return harness.Decode[fixture.AppRequest](t, response).Header
			}

			script := send(harness.Request{Path: "/api?client=photos"}.With("Access-Control-Request-Method", "PUT"))
			script.Want(t, http.StatusUnauthorized).WantHeader(t, "Location", "")
			expect.Mentions(t, script.Header.Get("WWW-Authenticate"), "Bearer")
			send(harness.Request{Path: "/" + strings.Repeat("a", 4000)}.With("Accept", "text/html")).Want(t,
				http.StatusFound)
			reaches(harness.Request{Method: http.MethodOptions, Path: "/api"}.With("Access-Control-Request-Method",
				"PUT"))

			large := "large=" + strings.Repeat("x", 4000)
			for sent, want := range map[string]string{
				b.cookieHeader(): "", b.cookieHeader() + "; a=1": "a=1",
				"a=1; " + b.cookieHeader() + "; my-latchkey=" + large: "a=1; my-latchkey=" + large,
			} {
				got := reaches(harness.Request{Path: "/api", Raw: "{}"}.With("Cookie", sent))
				expect.Equal(t, "the app's cookies", got.Get("Cookie"), want)
				expect.Equal(t, "the email", got.Get("X-Auth-Email"), account.Email)
			}
			front.Do(t, fixture.PhotosHost, harness.Request{Path: "/"}.With("Cookie", b.cookieHeader()).
				With("X-Forwarded-Host", fixture.WikiHost)).Want(t, http.StatusUnauthorized)

			// The proxy must send Latchkey every header that the decision depends on.
			page := harness.Request{Path: "/"}.With("Accept", "text/html")
			send(page.With("X-Requested-With", "XMLHttpRequest")).Want(t, http.StatusUnauthorized)
			send(page.With("Sec-Fetch-Mode", "cors")).Want(t, http.StatusUnauthorized)
			send(page.With("Cookie", b.cookieHeader()).With("Sec-WebSocket-Version", "13").
				With("Origin", "https://other.example.test")).Want(t, http.StatusForbidden)
			form := send(harness.Request{Path: "/save", Raw: "{}"}.With("Sec-Fetch-Mode", "navigate").
				With("Referer", wikiOrigin+"/form"))
			next := newProxiedBrowser(b.Visitor, "wiki", fixture.WikiHost)
			expect.Equal(t, "the way back",
				next.callBack(t, next.Open(t, next.storeCookies(form).Header.Get("Location"))),
				wikiOrigin+"/form")
			key, job := fixture.NewSigner(t), site.CreateClient(t, "job", "--type service --audience wiki")
			bound := server.Grant(t, key.Prove(t, server, job.Credentials())).AccessToken
			expect.Equal(t, "the subject", reaches(key.Get(t, wikiOrigin, "/api", bound)).Get("X-Auth-Subject"), "job")

			// Over HTTP/1.1, a caller can list headers in Connection to make a proxy drop them.
			conn, err := tls.Dial("tcp", front.Addr,
				&tls.Config{ServerName: fixture.WikiHost, InsecureSkipVerify: true})
			must.Succeed(t, err)
			defer conn.Close()
			_, err = fmt.Fprintf(conn,
				"GET / HTTP/1.1\r\nHost: %s\r\nCookie: %s\r\nConnection: close, X-Auth-Email\r\n\r\n",
				fixture.WikiHost, b.cookieHeader())
			must.Succeed(t, err)
			if got, _ := io.ReadAll(conn); !bytes.HasPrefix(got, []byte("HTTP/1.1 400")) {
				expect.Mentions(t, string(got), account.Email)
			}

			server.Stop(t)
			if response := send(harness.Request{Path: "/"}.With("Cookie", b.cookieHeader())); response.Status < 500 {
				t.Error(response)
			}
		})
	}
}

func TestTraefikRoutersKeepTheEntryPointsCertResolver(t *testing.T) {
	site := harness.SQLite(t)
	front := fixture.ProxiedApps(t, site, site.Start(t), "traefik")
	type router struct {
		TLS struct{ CertResolver string }
	}
	for _, name := range []string{"wiki-app", "wiki-latchkey"} {
		request := harness.Request{Path: harness.TraefikRoutersPath + "/" + name + "@file"}
		got := harness.Decode[router](t, front.Do(t, fixture.WikiHost, request).Want(t, http.StatusOK))
		expect.Equal(t, "the resolver of "+name, got.TLS.CertResolver, harness.TraefikCertResolver)
	}
}
