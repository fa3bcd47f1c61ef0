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

// crowd is users who are signed in, spread evenly over all.
type crowd struct {
	// sessions are of the JSON API.
	sessions []pair
	// leaving are there to sign out.
	browsers, leaving []*browser
	// passes are a proxy's questions about browsers that have entered its app.
	passes []reading
}

// gather signs in as many users as the chosen operations need.
func (l *latchkey) gather(ctx context.Context) (people crowd, err error) {
	log.Println("signing users in")
	err = l.duringSetUp(ctx, func() (err error) {
		if l.wants(opIntrospect, opIntrospectUnseen, opMe, opMeUnseen, opForwardBearer, opRefreshAPI, opLogout) {
			if people.sessions, err = l.logIn(ctx, l.tokens); err != nil {
				return err
			}
		}
		if l.wants(opCodeES256, opCodeRS256, opRefresh, opRefreshES256, opRefreshRS256, opForwardCookie,
			opUserinfoUnseen, opRevoke) {
			if people.browsers, err = l.signIn(ctx, l.tokens/5); err != nil {
				return err
			}
		}
		if l.wants(opSignOut) {
			if people.leaving, err = l.signIn(ctx, l.tokens/2); err != nil {
				return err
			}
		}
		if l.wants(opForwardCookie) {
			people.passes, err = l.enterProxiedApp(ctx, people.browsers)
		}
		return err
	})
	return people, err
}

func (l *latchkey) nthOf(n, count int) (user int) { return 1 + n*l.users/count }

func loginRequest(user int) []byte {
	return request(http.MethodPost, "/api/auth/login", asJSON,
		fmt.Sprintf(`{"email":%q,"password":%q}`, email(user), password))
}

func (l *latchkey) logIn(ctx context.Context, count int) ([]pair, error) {
	logins, pairs := make([][]byte, count), make([]pair, count)
	for n := range logins {
		pairs[n].user = l.nthOf(n, count)
		logins[n] = loginRequest(pairs[n].user)
	}
	keep := func(n int, body []byte) { pairs[n].take(body) }
	return pairs, issuing(l.address, logins, keep).repeat(ctx, l.connections, count)
}

// signIn returns browsers that have signed in on Latchkey's page.
func (l *latchkey) signIn(ctx context.Context, count int) ([]*browser, error) {
	browsers := make([]*browser, count)
	return browsers, workload{address: l.address, step: func(c *conn, n int) error {
		b := newBrowser(l.nthOf(n, count))
		browsers[n] = b
		if _, err := b.send(c, "200", http.MethodGet, "/login", "", ""); err != nil {
			return err
		}
		_, err := submit(c, b, "/login", url.Values{"identifier": {email(b.user)}, "password": {password}})
		return err
	}}.repeat(ctx, l.connections, count)
}

func submit(c *conn, b *browser, path string, form url.Values) (location string, err error) {
	form.Set("csrf", b.cookies["latchkey-csrf"])
	return b.send(c, "303", http.MethodPost, path, asForm, form.Encode())
}

// consent allows an app on the page.
func consent(c *conn, b *browser, location string) (string, error) {
	if _, err := b.send(c, "200", http.MethodGet, location, "", ""); err != nil {
		return "", err
	}
	return submit(c, b, "/oauth2/authorize/resume", url.Values{
		"decision": {"allow"}, "user": {string(member(`name="user" value="`).in(c.body))},
		"request": {string(member(`name="request" value="`).in(c.body))},
	})
}

// forwarded is a proxy's question about a user's request.
func forwarded(query, credentials string, user int) reading {
	const fromProxy = "X-Forwarded-Host: " + proxiedHost + "\r\nX-Forwarded-Method: GET\r\nX-Forwarded-Uri: /page\r\n"
	return reading{
		request(http.MethodGet, "/forward-auth"+query, fromProxy+credentials, ""),
		[][]byte{[]byte("X-Auth-Email: " + email(user) + "\r\n")},
	}
}

func (l *latchkey) enterProxiedApp(ctx context.Context, browsers []*browser) ([]reading, error) {
	const query = "?client=" + proxiedClient
	readings := make([]reading, len(browsers))
	return readings, workload{address: l.address, step: func(c *conn, n int) (err error) {
		atApp, next := newBrowser(browsers[n].user), "/forward-auth"+query
		for _, in := range []*browser{atApp, browsers[n], atApp} {
			if err == nil {
				next, err = in.send(c, "30", http.MethodGet, next,
					"Accept: text/html\r\nX-Forwarded-Host: "+proxiedHost+"\r\n", "")
			}
		}
		readings[n] = forwarded(query, atApp.header(), atApp.user)
		return err
	}}.repeat(ctx, l.connections, len(browsers))
}

// unseen refreshes every session some times over, and returns each time's tokens. Nothing has checked those yet.
func (l *latchkey) unseen(ctx context.Context, by refreshing, sessions []pair, rounds int) (fresh []pair, err error) {
	for range rounds {
		rotate := workload{address: l.address, step: func(c *conn, n int) error {
			return by.rotate(c, &sessions[n])
		}}
		if err := rotate.repeat(ctx, l.connections, len(sessions)); err != nil {
			return nil, err
		}
		for _, p := range sessions {
			fresh = append(fresh, pair{p.user, slices.Clone(p.access), slices.Clone(p.refresh)})
		}
	}
	return fresh, nil
}
