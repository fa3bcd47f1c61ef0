package agents_test

import (
	"crypto/rand"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func assertion(issuer, subject string, audience ...string) jwt.Claims {
	return jwt.Claims{
		Issuer: issuer, Subject: subject, Audience: audience, ID: rand.Text(),
		Expiry: jwt.NewNumericDate(time.Now().Add(5 * time.Minute)),
	}
}

func withAssertion(request harness.Request, text string) harness.Request {
	fixture.Overlay(request.Form, []string{
		"client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer", "client_assertion", text,
	})
	return request
}

func TestATypedClientsAssertionIsForTheIssuerAlone(t *testing.T) {
	site, key := harness.SQLite(t), fixture.NewSigner(t)
	keys := " --jwks " + harness.TempFile(t, key.JWKS(t))
	typed, older := site.CreateClient(t, "typed", "--type service"+keys),
		site.CreateClient(t, "older", "--grant client_credentials"+keys)
	server := site.Start(t)
	ask := func(c harness.Client, audience ...string) *harness.Response {
		return server.Do(t, withAssertion(c.Credentials(), key.Sign(t, assertion(c.ID, c.ID, audience...), nil)))
	}
	ask(typed, server.Issuer).Want(t, http.StatusOK)
	for _, audience := range [][]string{{server.Issuer + "/oauth2/token"}, {server.Issuer, "https://other.test"}} {
		ask(typed, audience...).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
		ask(older, audience...).Want(t, http.StatusOK)
	}
	var finding string
	for line := range strings.Lines(site.Exec(t, harness.Command{Args: []string{"doctor"}}).Stdout) {
		if strings.Contains(line, "assertion") {
			finding += line
		}
	}
	expect.Mentions(t, finding, "older")
	expect.Omits(t, finding, "typed")
}

func TestPublishedKeysRotate(t *testing.T) {
	site, host, key := harness.SQLite(t), newFileHost(t), fixture.NewSigner(t)
	client := site.CreateClient(t, "job", "--type service --jwks-uri "+host.URL+"/keys")
	server := site.Start(t, host.env)
	ask := func(key fixture.Signer) int {
		return server.Do(t, withAssertion(client.Credentials(),
			key.Sign(t, assertion("job", "job", server.Issuer), nil))).Status
	}
	expect.Equal(t, "without keys", ask(key), http.StatusServiceUnavailable)
	host.put("/keys", "", key.JWKS(t))
	harness.Eventually(t, "the keys are fetched", func() bool { return ask(key) == http.StatusOK })

	next, before := fixture.NewSigner(t), host.calls.Load()
	for range 30 {
		expect.Equal(t, "an unknown key", ask(next), http.StatusUnauthorized)
	}
	if fetches := host.calls.Load() - before; fetches > 10 {
		t.Errorf("30 unknown keys caused %d fetches", fetches)
	}
	host.put("/keys", "", next.JWKS(t))
	harness.Eventually(t, "the new key is taken", func() bool { return ask(next) == http.StatusOK })
	expect.Equal(t, "the old key", ask(key), http.StatusUnauthorized)
}

func TestAWorkloadNeedsNoSecret(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const cluster, pod = "https://kubernetes.default.svc", "system:serviceaccount:shop:billing"
		key, unlisted := fixture.NewSigner(t), newFileHost(t)
		flags := "--type service --workload-issuer " + cluster + " --workload-subject " + pod + " --jwks " +
			harness.TempFile(t, key.JWKS(t))
		client := site.CreateClient(t, "billing", flags)
		expect.Equal(t, "secret", client.Secret, "")
		server := site.Start(t, unlisted.env)

		good := assertion(cluster, pod, server.Issuer)
		good.ID = ""
		reused := key.Sign(t, good, nil)
		for _, named := range []harness.Client{client, client, {}} {
			tokens := server.Grant(t, withAssertion(named.Credentials(), reused))
			expect.Equal(t, "sub", harness.ParseJWT(t, tokens.AccessToken).Subject, "billing")
		}
		expired, endless := good, good
		expired.Expiry, endless.Expiry = jwt.NewNumericDate(time.Now().Add(-2*time.Minute)), nil
		for _, text := range []string{
			fixture.NewSigner(t).Sign(t, good, nil), key.Sign(t, expired, nil), key.Sign(t, endless, nil),
			key.Sign(t, assertion(cluster, pod+"2", server.Issuer), nil),
			key.Sign(t, assertion(cluster, pod, cluster), nil),
			key.Sign(t, assertion(cluster, pod, server.Issuer, cluster), nil),
			key.Sign(t, assertion(unlisted.URL, pod, server.Issuer), nil),
			key.Sign(t, assertion("billing", "billing", server.Issuer), nil), "",
		} {
			for _, named := range []harness.Client{client, {}} {
				server.Do(t, withAssertion(named.Credentials(), text)).WantOAuthError(t, http.StatusUnauthorized,
					"invalid_client")
			}
		}
		expect.Equal(t, "requests to an issuer that no client has", unlisted.calls.Load(), 0)
	})
}
