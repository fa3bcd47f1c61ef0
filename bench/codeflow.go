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
	callbackURL = "https://app.bench.test/callback"
	appScope    = "profile email offline_access " + scope
	mostHops    = 8
)

// codeFlow is how an app and its users' browsers get tokens from one server.
type codeFlow struct {
	*bench
	address, authorizePath string
	// interact takes a browser past a redirect that is not yet to the app, and returns the next.
	interact func(c *conn, b *browser, location string) (string, error)
}

// tokens goes from an authorization request to the token endpoint's answer, with PKCE, state and nonce.
func (f codeFlow) tokens(c *conn, b *browser, a app) ([]byte, error) {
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
	b.asked = query.Get("scope")
	location, err := b.follow(c, f.authorizePath+"?"+query.Encode())
	for hops := 0; err == nil && !strings.HasPrefix(location, "/callback?"); hops++ {
		if hops == mostHops {
			return nil, errors.New("the browser does not get back to the app")
		}
		location, err = f.interact(c, b, location)
	}
	if err != nil {
		return nil, err
	}
	code := parameter(location, "code")
	if code == "" || parameter(location, "state") != state {
		return nil, fmt.Errorf("the app got no code: %s", parameter(location, "error_description"))
	}
	b.returning = true
	body, err := c.exchange(request(http.MethodPost, tokenPath, a.headers(), "grant_type=authorization_code&code="+
		code+"&code_verifier="+verifier+"&redirect_uri="+url.QueryEscape(callbackURL)))
	if err != nil {
		return nil, err
	}
	if len(refreshToken.in(body)) == 0 {
		return nil, errors.New("the answer has no refresh token")
	}
	return body, checkIssued(body, a.idToken)
}

// sessions takes each browser through the flow, which leaves it signed in and its consent remembered.
func (f codeFlow) sessions(ctx context.Context, browsers []*browser, a app) ([]pair, error) {
	pairs := make([]pair, len(browsers))
	return pairs, workload{address: f.address, step: func(c *conn, n int) error {
		body, err := f.tokens(c, browsers[n], a)
		pairs[n].user = browsers[n].user
		pairs[n].take(body)
		return err
	}}.repeat(ctx, f.connections, len(browsers))
}

// again is the flow for users who have been through it before.
func (f codeFlow) again(ctx context.Context, browsers []*browser, a app) (workload, error) {
	_, err := f.sessions(ctx, browsers, a)
	return workload{address: f.address, step: func(c *conn, _ int) error {
		_, err := f.tokens(c, *ownOf(browsers, c, f.connections), a)
		return err
	}}, err
}

func (f codeFlow) refreshes(ctx context.Context, browsers []*browser, a app) (workload, error) {
	pairs, err := f.sessions(ctx, browsers, a)
	return oauthRefresh(a).chained(f.address, pairs, f.connections), err
}

// revocations end some sessions of each browser, by their refresh tokens.
func (f codeFlow) revocations(ctx context.Context, browsers []*browser, a app, each int) (workload, error) {
	var pairs []pair
	for range each {
		more, err := f.sessions(ctx, browsers, a)
		if err != nil {
			return workload{}, err
		}
		pairs = append(pairs, more...)
	}
	return onceEach(f.address, readingsOf(pairs, func(p pair) reading {
		return reading{request: request(http.MethodPost, revokePath, a.headers(),
			"token_type_hint=refresh_token&token="+string(p.refresh))}
	})), nil
}

// plan has the operations that every OpenID server has.
func (f codeFlow) plan(ctx context.Context, browsers []*browser, curved, rsa app) plan {
	noIDToken := app{id: curved.id, secret: curved.secret}
	return plan{
		opCodeRS256:    func() (workload, error) { return f.again(ctx, browsers, rsa) },
		opCodeES256:    func() (workload, error) { return f.again(ctx, browsers, curved) },
		opRefreshRS256: func() (workload, error) { return f.refreshes(ctx, browsers, rsa) },
		opRefreshES256: func() (workload, error) { return f.refreshes(ctx, browsers, curved) },
		opRefresh:      func() (workload, error) { return f.refreshes(ctx, browsers, noIDToken) },
	}
}

// newBrowsers returns those of the first users.
func newBrowsers(count int) []*browser {
	browsers := make([]*browser, count)
	for n := range browsers {
		browsers[n] = newBrowser(n + 1)
	}
	return browsers
}
