package main

import (
	"context"
	"errors"
	"net/url"
	"strconv"
)

const homeURL = "https://app.bench.test/"

// signOuts returns a workload that sends each browser to the end-session endpoint.
// Each request ends the browser session and the client's session.
func (f codeFlow) signOuts(ctx context.Context, browsers []*browser, a client) (workload, error) {
	hints := make([]string, len(browsers))
	err := workload{address: f.address, step: func(c *conn, n int) error {
		body, err := f.runFlow(c, browsers[n], a)
		hints[n] = string(idToken.find(body))
		return err
	}}.repeat(ctx, f.connections, len(browsers))
	return singleUse(f.address, len(browsers), func(c *conn, n int) error {
		state, cookies := strconv.Itoa(n), len(browsers[n].cookies)
		location, err := browsers[n].follow(c, "/oauth2/logout?id_token_hint="+hints[n]+"&state="+state+
			"&post_logout_redirect_uri="+url.QueryEscape(homeURL))
		if err == nil && (location != "/?state="+state || len(browsers[n].cookies) >= cookies) {
			return errors.New("the browser was not signed out and sent back to the app")
		}
		return err
	}), err
}
