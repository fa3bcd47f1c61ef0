package main

import (
	"context"
	"net/http"
	"net/url"
	"strings"
)

const proxiedHost = "app.bench.test"

// browser is one user's cookies. It sends them to whichever host it asks.
type browser map[string]string

func (b browser) header() string {
	var pairs []string
	for name, value := range b {
		pairs = append(pairs, name+"="+value)
	}
	return "Cookie: " + strings.Join(pairs, "; ") + "\r\n"
}

// send keeps the answer's cookies, and returns the path and query to which it redirects.
func (b browser) send(c *conn, status, method, path, headers, body string) (location string, err error) {
	if _, err := c.expecting("HTTP/1.1 "+status, request(method, path, b.header()+headers, body)); err != nil {
		return "", err
	}
	for line := range strings.Lines(string(c.headers)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		if cookie, err := http.ParseSetCookie(value); err == nil && strings.EqualFold(name, "Set-Cookie") {
			b[cookie.Name] = cookie.Value
		} else if target, err := url.Parse(value); err == nil && name == "Location" {
			location = target.RequestURI()
		}
	}
	return location, nil
}

// signIn returns a browser that has signed in on Latchkey's page.
func signIn(c *conn, user int) (browser, error) {
	b := browser{}
	if _, err := b.send(c, "200", http.MethodGet, "/login", "", ""); err != nil {
		return nil, err
	}
	form := url.Values{"identifier": {email(user)}, "password": {password}, "csrf": {b["latchkey-csrf"]}}
	_, err := b.send(c, "303", http.MethodPost, "/login", asForm, form.Encode())
	return b, err
}

// forwarded is a proxy's question about a user's request.
func forwarded(query, credentials string, user int) reading {
	const fromProxy = "X-Forwarded-Host: " + proxiedHost + "\r\nX-Forwarded-Method: GET\r\nX-Forwarded-Uri: /page\r\n"
	return reading{
		request(http.MethodGet, "/forward-auth"+query, fromProxy+credentials, ""),
		[][]byte{[]byte("X-Auth-Email: " + email(user) + "\r\n")},
	}
}

// enterProxiedApp signs users in to an app behind a proxy, and returns a request with each one's cookies.
func (l *latchkey) enterProxiedApp(ctx context.Context) ([]reading, error) {
	const query = "?client=proxied"
	_, err := output(ctx, l.settings, l.latchkeyProgram(),
		"client", "create", "--id", "proxied", "--type", "proxy", "--redirect-uri", "https://"+proxiedHost)
	if err != nil {
		return nil, err
	}
	readings := make([]reading, l.tokens)
	return readings, workload{l.address, func(c *conn, n int) error {
		atIssuer, err := signIn(c, n+1)
		atApp, next := browser{}, "/forward-auth"+query
		for _, in := range []browser{atApp, atIssuer, atApp} {
			if err == nil {
				next, err = in.send(c, "30", http.MethodGet, next,
					"Accept: text/html\r\nX-Forwarded-Host: "+proxiedHost+"\r\n", "")
			}
		}
		readings[n] = forwarded(query, atApp.header(), n+1)
		return err
	}}.repeat(ctx, l.connections, l.tokens)
}
