package main

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

const (
	callbackURL  = "https://app.bench.test/callback"
	appScope     = "profile email offline_access " + scope
	maxRedirects = 8
)

// codeFlow runs the authorization code flow against one server.
type codeFlow struct {
	*bench
	address, authorizePath string
	// interact handles a redirect to a login or consent page, and returns the next redirect.
	interact func(c *conn, b *browser, location string) (string, error)
}

// runFlow runs one code flow with PKCE, state and nonce, and returns the token endpoint's response body.
func (f codeFlow) runFlow(c *conn, b *browser, a client) ([]byte, error) {
	verifier, state := rand.Text()+rand.Text(), rand.Text()
	challenge := sha256.Sum256([]byte(verifier))
	query := url.Values{
		"client_id": {a.id}, "response_type": {"code"}, "scope": {appScope}, "redirect_uri": {callbackURL},
		"state": {state}, "code_challenge_method": {"S256"},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])},
	}
	if a.idToken != "" {
		query.Set("scope", "openid "+appScope)
		query.Set("nonce", rand.Text())
	}
	b.scope = query.Get("scope")
	location, err := b.follow(c, f.authorizePath+"?"+query.Encode())
	for redirects := 0; err == nil && !strings.HasPrefix(location, "/callback?"); redirects++ {
		if redirects == maxRedirects {
			return nil, errors.New("too many redirects before the callback")
		}
		location, err = f.interact(c, b, location)
	}
	if err != nil {
		return nil, err
	}
	code := queryParam(location, "code")
	if code == "" || queryParam(location, "state") != state {
		return nil, fmt.Errorf("the app got no code: %s", queryParam(location, "error_description"))
	}
	b.returning = true
	body, err := c.roundTrip(request(http.MethodPost, tokenPath, a.headers(), "grant_type=authorization_code&code="+
		code+"&code_verifier="+verifier+"&redirect_uri="+url.QueryEscape(callbackURL)))
	if err != nil {
		return nil, err
	}
	if len(refreshToken.find(body)) == 0 {
		return nil, errors.New("the response has no refresh token")
	}
	return body, checkIssued(body, a.idToken)
}

// sessions runs the flow once in each browser. The browser then has a session, and its consent is remembered.
func (f codeFlow) sessions(ctx context.Context, browsers []*browser, a client) ([]tokenPair, error) {
	pairs := make([]tokenPair, len(browsers))
	return pairs, workload{address: f.address, step: func(c *conn, n int) error {
		body, err := f.runFlow(c, browsers[n], a)
		pairs[n].user = browsers[n].user
		pairs[n].setTokens(body)
		return err
	}}.repeat(ctx, f.connections, len(browsers))
}

// repeatFlows returns a workload of code flows by users who have already signed in and consented.
func (f codeFlow) repeatFlows(ctx context.Context, browsers []*browser, a client) (workload, error) {
	_, err := f.sessions(ctx, browsers, a)
	return workload{address: f.address, step: func(c *conn, _ int) error {
		_, err := f.runFlow(c, *nextItem(browsers, c, f.connections), a)
		return err
	}}, err
}

func (f codeFlow) refreshes(ctx context.Context, browsers []*browser, a client) (workload, error) {
	pairs, err := f.sessions(ctx, browsers, a)
	return oauthRefresh(a).loop(f.address, pairs, f.connections), err
}

// revocations creates perBrowser sessions in each browser, and returns a workload that revokes their refresh tokens.
func (f codeFlow) revocations(ctx context.Context, browsers []*browser, a client, perBrowser int) (workload, error) {
	var pairs []tokenPair
	for range perBrowser {
		more, err := f.sessions(ctx, browsers, a)
		if err != nil {
			return workload{}, err
		}
		pairs = append(pairs, more...)
	}
	return sendOnce(f.address, requestsFor(pairs, func(p tokenPair) checkedRequest {
		return checkedRequest{request: request(http.MethodPost, revokePath, a.headers(),
			"token_type_hint=refresh_token&token="+string(p.refresh))}
	})), nil
}

// plan returns the code flow and refresh operations, which all the OpenID servers support.
func (f codeFlow) plan(ctx context.Context, browsers []*browser, es256Client, rs256Client client) plan {
	noIDToken := client{id: es256Client.id, secret: es256Client.secret}
	return plan{
		opCodeRS256:    func() (workload, error) { return f.repeatFlows(ctx, browsers, rs256Client) },
		opCodeES256:    func() (workload, error) { return f.repeatFlows(ctx, browsers, es256Client) },
		opRefreshRS256: func() (workload, error) { return f.refreshes(ctx, browsers, rs256Client) },
		opRefreshES256: func() (workload, error) { return f.refreshes(ctx, browsers, es256Client) },
		opRefresh:      func() (workload, error) { return f.refreshes(ctx, browsers, noIDToken) },
	}
}

// newBrowsers returns browsers for the users with IDs 1 to count.
func newBrowsers(count int) []*browser {
	browsers := make([]*browser, count)
	for n := range browsers {
		browsers[n] = newBrowser(n + 1)
	}
	return browsers
}
