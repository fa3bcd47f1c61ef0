package agents_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const (
	orders, stock = "https://orders.test", "https://stock.test"
	accessType    = "urn:ietf:params:oauth:token-type:access_token"
)

// apiChain is an app that calls the orders API, which calls the stock API.
type apiChain struct {
	fixture.OpenID
	shop, orders, stock harness.Client
}

func newAPIChain(t *testing.T, site *harness.Site) apiChain {
	t.Helper()
	const scopes, exchanging = " --scope read --scope write", "--type api --grant token_exchange --exchange-to " + stock
	return apiChain{
		shop: site.CreateClient(t, "shop", "--type web --trusted --redirect-uri "+fixture.AppCallback+
			" --scope openid --audience "+orders+scopes),
		orders: site.CreateClient(t, "orders", exchanging+" --audience "+orders+scopes),
		stock:  site.CreateClient(t, "stock", exchanging+" --audience "+stock+scopes),
		OpenID: fixture.NewOpenID(t, site),
	}
}

func exchange(by harness.Client, subject string, pairs ...string) harness.Request {
	request := by.Post("/oauth2/token", "grant_type", "urn:ietf:params:oauth:grant-type:token-exchange",
		"subject_token", subject, "subject_token_type", accessType)
	fixture.Overlay(request.Form, pairs)
	return request
}

func TestATokenExchangeNeverWidensAccess(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		c := newAPIChain(t, site)
		user, visitor := c.NewSignedInUser(t)
		first := c.Obtain(t, visitor, c.shop, "scope", "openid read")
		subject := first.AccessToken
		time.Sleep(time.Second) // A token with a full new lifetime would now expire later.

		response := c.Do(t, exchange(c.orders, subject)).Want(t, http.StatusOK)
		expect.SameSet(t, "members", expect.Members(t, response.Body), "access_token", "issued_token_type",
			"token_type",
			"expires_in", "scope")
		traded := response.Text(t, "access_token")
		from, to := harness.ParseJWT(t, subject), harness.ParseJWT(t, traded)
		expect.Equal(t, "claims", []string{to.Subject, to.SessionID, to.ClientID, to.Scope},
			[]string{user.ID(), from.SessionID, "orders", "openid read"})
		expect.SameSet(t, "audience", to.Audience, stock)
		expect.Equal(t, "expiry", to.ExpiresAt, from.ExpiresAt)
		expect.Mentions(t, site.Run(t, "audit", "list", "--action", "token.exchanged").Stdout, stock)

		for code, requests := range map[string][]harness.Request{
			"invalid_scope": {exchange(c.orders, subject, "scope", "write")},
			"invalid_target": {exchange(c.orders, subject, "audience", orders),
				exchange(c.orders, subject, "resource", closed)},
			"unauthorized_client": {exchange(c.shop, subject)},
			"invalid_request": {
				exchange(c.stock, subject), exchange(c.orders, traded), exchange(c.orders, first.RefreshToken),
				exchange(c.orders, first.IDToken), exchange(c.orders, ""),
				exchange(c.orders, c.SignIn(t, user.Account).AccessToken),
				exchange(c.orders, subject, "subject_token_type", ""),
				exchange(c.orders, subject, "requested_token_type", "urn:ietf:params:oauth:token-type:refresh_token"),
				exchange(c.orders, subject, "actor_token", subject, "actor_token_type", accessType),
			},
		} {
			for _, request := range requests {
				c.Do(t, request).WantOAuthError(t, http.StatusBadRequest, code)
			}
		}

		for range 3 {
			traded = c.Grant(t, exchange(c.stock, traded)).AccessToken
		}
		claims, err := feedVerifier(t, c.Server, c.stock, stock).Verify(t.Context(), traded)
		must.Succeed(t, err)
		expect.Equal(t, "actors", claims.Actors, []string{"stock", "stock", "stock", "orders"})
		expect.Equal(t, "introspected actor", c.Do(t, c.stock.Introspect(traded)).Text(t, "act", "sub"), "stock")
		c.Do(t, exchange(c.stock, traded)).WantOAuthError(t, http.StatusBadRequest, "invalid_request")
	})
}

func TestAnExchangedTokenIsRevokedWithItsSubjectToken(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		c := newAPIChain(t, site)
		offline := feedVerifier(t, c.Server, c.stock, stock)
		for _, end := range []func(harness.Person, harness.Tokens){
			func(_ harness.Person, first harness.Tokens) { c.Do(t, c.shop.Revoke(first.RefreshToken)) },
			func(_ harness.Person, first harness.Tokens) { c.Do(t, c.shop.Revoke(first.AccessToken)) },
			func(user harness.Person, _ harness.Tokens) { site.Run(t, "user", "disable", user.Email) },
			func(harness.Person, harness.Tokens) { site.Run(t, "client", "delete", "shop") },
		} {
			user, visitor := c.NewSignedInUser(t)
			first := c.Obtain(t, visitor, c.shop, "scope", "read")
			second := c.Grant(t, exchange(c.orders, first.AccessToken)).AccessToken
			third := c.Grant(t, exchange(c.stock, second)).AccessToken
			expect.Equal(t, "active", c.Introspect(t, c.stock, third).Active, true)
			end(user, first)
			for _, token := range []string{second, third} {
				expect.Equal(t, "active afterwards", c.Introspect(t, c.stock, token).Active, false)
				awaitRevoked(t, offline, token)
			}
			c.Do(t, exchange(c.orders, first.AccessToken)).WantOAuthError(t, http.StatusBadRequest, "invalid_request")
		}
	})
}

func TestRevocationCoversConcurrentTokenExchanges(t *testing.T) {
	c := newAPIChain(t, harness.Postgres(t))
	replicas := []*harness.Server{c.Server, c.Site.Start(t)}
	_, visitor := c.NewSignedInUser(t)
	for range 10 {
		subject := c.Obtain(t, visitor, c.shop, "scope", "read").AccessToken
		responses := harness.Together(t, replicas, 10, func(i int) harness.Request {
			if i == 0 {
				return c.shop.Revoke(subject)
			}
			return exchange(c.orders, subject)
		})
		responses[0].Want(t, http.StatusOK)
		for _, response := range responses[1:] {
			if response.Status != http.StatusOK { // The revocation came first.
				response.WantOAuthError(t, http.StatusBadRequest, "invalid_request")
				continue
			}
			expect.Equal(t, "active", c.Introspect(t, c.stock, response.Text(t, "access_token")).Active, false)
		}
	}
}

func TestATokenExchangeKeepsTheDPoPBinding(t *testing.T) {
	c, key := newAPIChain(t, harness.SQLite(t)), fixture.NewSigner(t)
	_, visitor := c.NewSignedInUser(t)
	refresh := c.shop.Refresh(c.Obtain(t, visitor, c.shop, "scope", "read").RefreshToken)
	request := exchange(c.orders, c.Grant(t, key.Prove(t, c.Server, refresh)).AccessToken)
	c.Do(t, request).WantOAuthError(t, http.StatusBadRequest, "invalid_request")
	c.Do(t, fixture.NewSigner(t).Prove(t, c.Server, request)).WantOAuthError(t, http.StatusBadRequest,
		"invalid_request")
	expect.Equal(t, "token_type", c.Do(t, key.Prove(t, c.Server, request)).Text(t, "token_type"), "DPoP")
}
