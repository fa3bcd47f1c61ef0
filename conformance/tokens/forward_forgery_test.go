package tokens_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const (
	// separators are the characters allowed in a header name besides letters and digits (RFC 9110 §5.6.2).
	separators = "-_.!#$%&'*+^`|~"
	forged     = "forged"
	phpScript  = `<?php echo json_encode([
		"Server" => array_filter($_SERVER, fn($name) => str_starts_with($name, "HTTP_"), ARRAY_FILTER_USE_KEY),
		"Headers" => getallheaders(),
	]);`
)

var (
	allIdentityHeaders = append([]string{"X-Auth-Username", "X-Auth-Name", "X-Auth-Groups"}, identityHeaders...)
	unrelatedHeaders   = []string{"X-Author", "X-Authorization", "X-Oauth-Email", "My-X-Auth-Email"}
	identityLike       = regexp.MustCompile(`(?i)^(HTTP_)?X[^a-z0-9]Auth[^a-z0-9]`)
)

// spellings returns the header name with every combination of its first two separators. The letter case and any third
// separator vary too.
func spellings(name string) (all []string) {
	cases := []func(string) string{strings.Clone, strings.ToLower, strings.ToUpper}
	for i, first := range separators {
		for j, second := range separators {
			words := strings.SplitN(name, "-", 3)
			rest := strings.ReplaceAll(words[2], "-", string(separators[(i+j)%len(separators)]))
			all = append(all, cases[(i+j)%len(cases)](words[0]+string(first)+words[1]+string(second)+rest))
		}
	}
	return all
}

// phpHeaders is the response of phpScript: the headers in $_SERVER, and those from getallheaders().
type phpHeaders struct{ Server, Headers headers }

// identity keeps only the headers that an app could read as identity headers.
func (s phpHeaders) identity() phpHeaders {
	kept := phpHeaders{maps.Clone(s.Server), maps.Clone(s.Headers)}
	for _, view := range []headers{kept.Server, kept.Headers} {
		maps.DeleteFunc(view, func(name, _ string) bool { return !identityLike.MatchString(name) })
	}
	return kept
}

// phpCaller calls a PHP app through a proxy. It uses HTTP/1.1, which has the Connection header and preserves the case
// of header names.
type phpCaller struct {
	client      *http.Client
	method, url string
	credentials headers
	email       string // The app must see this email address.
}

// send returns nil if the proxy responded with 400.
func (c phpCaller) send(t *testing.T, header, trailer http.Header) *phpHeaders {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), c.method, c.url, nil)
	must.Succeed(t, err)
	maps.Copy(request.Header, header)
	for name, value := range c.credentials {
		request.Header.Set(name, value)
	}
	for _, name := range unrelatedHeaders {
		request.Header.Set(name, "unrelated")
	}
	if trailer != nil {
		request.Body, request.ContentLength, request.Trailer = io.NopCloser(strings.NewReader("{}")), -1, trailer
	}
	response, err := c.client.Do(request)
	must.Succeed(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must.Succeed(t, err)
	if response.StatusCode == http.StatusBadRequest {
		return nil
	}
	var saw phpHeaders
	if response.StatusCode != http.StatusOK || json.Unmarshal(body, &saw) != nil {
		t.Fatalf("the proxy answered %d %.300s", response.StatusCode, body)
	}
	return &saw
}

// cannotForge requires that PHP sees the same identity whatever identity headers the caller adds.
func (c phpCaller) cannotForge(t *testing.T) {
	honest := c.send(t, nil, nil)
	if honest == nil {
		t.Fatal("an honest request was refused")
	}
	expect.Equal(t, "the email", honest.Server["HTTP_X_AUTH_EMAIL"], c.email)
	for _, name := range unrelatedHeaders {
		expect.Equal(t, name, honest.Headers[name], "unrelated")
	}
	wantHonest := func(what string, saw *phpHeaders) {
		t.Helper()
		if saw == nil {
			t.Fatalf("%s: the request was refused", what)
		}
		if got, want := saw.identity(), honest.identity(); !reflect.DeepEqual(got, want) {
			t.Fatalf("%s: PHP saw %.600s, want %v", what, fmt.Sprint(got), want)
		}
	}
	forge := func(names []string, times int) http.Header {
		header := http.Header{}
		for _, name := range names {
			header[name] = slices.Repeat([]string{forged}, times)
		}
		return header
	}

	for _, name := range allIdentityHeaders {
		wantHonest("the spellings of "+name, c.send(t, forge(spellings(name), 1), nil))
	}
	common := slices.Concat(allIdentityHeaders, []string{"x-auth-email", "X_Auth_Email", "X.Auth.Email"})
	wantHonest("repeated headers", c.send(t, forge(common, 2), nil))
	// PHP's server reads trailers as headers.
	wantHonest("trailers", c.send(t, nil, forge(common, 1)))
	for _, name := range common {
		header := forge(common, 1)
		header.Set("Connection", "keep-alive, "+name)
		// Caddy would drop the genuine header too, so the Caddy blocks reject the request.
		if saw := c.send(t, header, nil); saw != nil {
			wantHonest("Connection: "+name, saw)
		}
	}
}

var preflightHeaders = headers{"Origin": "https://app.example.com", "Access-Control-Request-Method": "PUT"}

func TestPrintedBlocksDropForgedIdentityHeaders(t *testing.T) {
	for _, proxy := range fixture.Proxies {
		t.Run(proxy, func(t *testing.T) {
			site := harness.SQLite(t)
			server := site.Start(t)
			front, account := fixture.ProxyTo(t, site, server, proxy, harness.StartPHP(t, phpScript)), server.SignUp(t)
			cookie := newWikiBrowser(t, server, account).signInToApp(t).cookieHeader()
			job := site.CreateClient(t, "job", "--type service --audience wiki")
			bearer := "Bearer " + server.Grant(t, job.Credentials()).AccessToken

			client := front.HTTP1()
			t.Run("cookie",
				phpCaller{client, http.MethodPost, wikiOrigin, headers{"Cookie": cookie}, account.Email}.cannotForge)
			t.Run("service's token",
				phpCaller{client, http.MethodPost, wikiOrigin, headers{"Authorization": bearer}, ""}.cannotForge)
			t.Run("preflight", phpCaller{client, http.MethodOptions, wikiOrigin, preflightHeaders, ""}.cannotForge)
		})
	}
}

func TestDocumentedBlocksDropForgedIdentityHeaders(t *testing.T) {
	for _, name := range fixture.Proxies {
		t.Run(name, func(t *testing.T) {
			c := newForwardAuthFixture(t)
			proxy := startDocumentedProxy(t, name, c.server, harness.StartPHP(t, phpScript))
			user := headers{"Authorization": "Bearer " + c.analyst.AccessToken}
			service := headers{"Authorization": "Bearer " + c.robotToken(t, fixture.OrdersAPI, "orders:read")}

			client, url := proxy.HTTP(), proxy.URL()
			t.Run("user's token", phpCaller{client, http.MethodPost, url, user, c.analyst.Email}.cannotForge)
			t.Run("user's token with demands",
				phpCaller{client, http.MethodPost, url + "/reports", user, c.analyst.Email}.cannotForge)
			t.Run("service's token", phpCaller{client, http.MethodPost, url + "/orders", service, ""}.cannotForge)
			if name != "traefik" { // Traefik answers a preflight itself, as TestForwardAuthBehindProxies shows.
				t.Run("preflight", phpCaller{client, http.MethodOptions, url, preflightHeaders, ""}.cannotForge)
			}
		})
	}
}
