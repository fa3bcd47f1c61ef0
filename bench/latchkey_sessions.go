package main

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/url"
	"slices"
)

const (
	proxiedClient = "proxied"
	proxiedHost   = "app.bench.test"
)

// signedInUsers holds the sessions that the operations use. Their users are spread evenly over the user IDs.
type signedInUsers struct {
	// sessions come from logins through the JSON API.
	sessions []tokenPair
	// signOutBrowsers are reserved for the sign-out operation, which ends their browser sessions.
	browsers, signOutBrowsers []*browser
	// proxyRequests are forward auth requests, each with one browser's proxy cookie.
	proxyRequests []checkedRequest
	// keyRequests each introspect one user's API key.
	keyRequests []checkedRequest
}

// signInUsers creates only the sessions that the selected operations need.
func (l *latchkey) signInUsers(ctx context.Context) (users signedInUsers, err error) {
	log.Println("signing users in")
	err = l.withSetupServer(ctx, func() (err error) {
		if l.selected(opIntrospect, opIntrospectUnseen, opMe, opMeUnseen, opForwardBearer, opRefreshAPI, opLogout) {
			if users.sessions, err = l.logInByAPI(ctx, l.tokens); err != nil {
				return err
			}
		}
		if l.selected(opCodeES256, opCodeRS256, opRefresh, opRefreshES256, opRefreshRS256, opForwardCookie,
			opUserinfoUnseen, opRevoke, opSync, opSCIM) {
			if users.browsers, err = l.signInBrowsers(ctx, l.tokens/5); err != nil {
				return err
			}
		}
		if l.selected(opSignOut) {
			if users.signOutBrowsers, err = l.signInBrowsers(ctx, l.tokens/2); err != nil {
				return err
			}
		}
		if l.selected(opIntrospectKey) && l.program == "" { // Another build may be older than API keys.
			if users.keyRequests, err = l.apiKeyRequests(ctx, l.tokens); err != nil {
				return err
			}
		}
		if l.selected(opForwardCookie) {
			users.proxyRequests, err = l.proxyCookieRequests(ctx, users.browsers)
		}
		return err
	})
	return users, err
}

func (l *latchkey) nthUser(n, count int) (user int) { return 1 + n*l.users/count }

func loginRequest(user int) []byte {
	return request(http.MethodPost, "/api/auth/login", jsonHeader,
		fmt.Sprintf(`{"email":%q,"password":%q}`, email(user), password))
}

func (l *latchkey) logInByAPI(ctx context.Context, count int) ([]tokenPair, error) {
	logins, pairs := make([][]byte, count), make([]tokenPair, count)
	for n := range logins {
		pairs[n].user = l.nthUser(n, count)
		logins[n] = loginRequest(pairs[n].user)
	}
	keep := func(n int, body []byte) { pairs[n].setTokens(body) }
	return pairs, tokenWorkload(l.address, logins, keep).repeat(ctx, l.connections, count)
}

// signInBrowsers returns browsers that have signed in on Latchkey's login page.
func (l *latchkey) signInBrowsers(ctx context.Context, count int) ([]*browser, error) {
	browsers := make([]*browser, count)
	return browsers, workload{address: l.address, step: func(c *conn, n int) error {
		b := newBrowser(l.nthUser(n, count))
		browsers[n] = b
		if _, err := b.send(c, "200", http.MethodGet, "/login", "", ""); err != nil {
			return err
		}
		_, err := submitForm(c, b, "/login", url.Values{"identifier": {email(b.user)}, "password": {password}})
		return err
	}}.repeat(ctx, l.connections, count)
}

func submitForm(c *conn, b *browser, path string, form url.Values) (location string, err error) {
	form.Set("csrf", b.cookies["latchkey-csrf"])
	return b.send(c, "303", http.MethodPost, path, formHeader, form.Encode())
}

// consent opens Latchkey's consent page and allows the client's request.
func consent(c *conn, b *browser, location string) (string, error) {
	if _, err := b.send(c, "200", http.MethodGet, location, "", ""); err != nil {
		return "", err
	}
	return submitForm(c, b, "/oauth2/authorize/resume", url.Values{
		"decision": {"allow"}, "user": {string(fieldPrefix(`name="user" value="`).find(c.body))},
		"request": {string(fieldPrefix(`name="request" value="`).find(c.body))},
	})
}

// forwardAuthRequest is the request that a reverse proxy sends to authenticate a user's request.
func forwardAuthRequest(query, credentials string, user int) checkedRequest {
	const fromProxy = "X-Forwarded-Host: " + proxiedHost + "\r\nX-Forwarded-Method: GET\r\nX-Forwarded-Uri: /page\r\n"
	return checkedRequest{
		request(http.MethodGet, "/forward-auth"+query, fromProxy+credentials, ""),
		[][]byte{[]byte("X-Auth-Email: " + email(user) + "\r\n")},
	}
}

func (l *latchkey) proxyCookieRequests(ctx context.Context, browsers []*browser) ([]checkedRequest, error) {
	const query = "?client=" + proxiedClient
	requests := make([]checkedRequest, len(browsers))
	return requests, workload{address: l.address, step: func(c *conn, n int) (err error) {
		atApp, next := newBrowser(browsers[n].user), "/forward-auth"+query
		for _, b := range []*browser{atApp, browsers[n], atApp} {
			if err == nil {
				next, err = b.send(c, "30", http.MethodGet, next,
					"Accept: text/html\r\nX-Forwarded-Host: "+proxiedHost+"\r\n", "")
			}
		}
		requests[n] = forwardAuthRequest(query, atApp.cookieHeader(), atApp.user)
		return err
	}}.repeat(ctx, l.connections, len(browsers))
}

// unseenTokens refreshes every session once per round, and returns the tokens of all rounds.
// The server has not verified those access tokens yet.
func (l *latchkey) unseenTokens(
	ctx context.Context, refresh refreshRequest, sessions []tokenPair, rounds int,
) (fresh []tokenPair, err error) {
	for range rounds {
		rotate := workload{address: l.address, step: func(c *conn, n int) error {
			return refresh.rotate(c, &sessions[n])
		}}
		if err := rotate.repeat(ctx, l.connections, len(sessions)); err != nil {
			return nil, err
		}
		for _, p := range sessions {
			fresh = append(fresh, tokenPair{p.user, slices.Clone(p.access), slices.Clone(p.refresh)})
		}
	}
	return fresh, nil
}
