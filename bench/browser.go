package main

import (
	"bytes"
	"net/http"
	"strings"
)

// browser holds one user's cookies. It sends all of them with every request, whatever the host.
type browser struct {
	user    int
	cookies map[string]string
	// scope is the scope of the current authorization request.
	scope string
	// returning is true once the browser has completed an authorization.
	returning bool
}

func newBrowser(user int) *browser { return &browser{user: user, cookies: map[string]string{}} }

func (b *browser) cookieHeader() string {
	var pairs []string
	for name, value := range b.cookies {
		pairs = append(pairs, name+"="+value)
	}
	return "Cookie: " + strings.Join(pairs, "; ") + "\r\n"
}

// send makes a request and stores the response's cookies. The status code must begin with status, such as "30".
// The returned location is the path and query of the redirect, if there is one.
func (b *browser) send(c *conn, status, method, path, headers, body string) (location string, err error) {
	if _, err := c.expect("HTTP/1.1 "+status, request(method, path, b.cookieHeader()+headers, body)); err != nil {
		return "", err
	}
	for line := range bytes.Lines(c.headers) {
		switch name, value, _ := bytes.Cut(bytes.TrimSpace(line), []byte(": ")); {
		case bytes.EqualFold(name, []byte("Location")):
			location = pathOf(string(value))
		case bytes.EqualFold(name, []byte("Set-Cookie")):
			cookie, err := http.ParseSetCookie(string(value))
			if err != nil {
				return "", err
			}
			if b.cookies[cookie.Name] = cookie.Value; cookie.Value == "" {
				delete(b.cookies, cookie.Name)
			}
		}
	}
	return location, nil
}

// follow sends a GET request that must be redirected.
func (b *browser) follow(c *conn, path string) (location string, err error) {
	return b.send(c, "30", http.MethodGet, path, "", "")
}

// pathOf removes the scheme and host from a URL.
func pathOf(url string) string {
	if strings.HasPrefix(url, "/") {
		return url
	}
	_, rest, _ := strings.Cut(url, "://")
	_, path, _ := strings.Cut(rest, "/")
	return "/" + path
}

// queryParam returns a query parameter of a URL, without decoding it.
func queryParam(url, name string) string {
	_, query, _ := strings.Cut(url, "?")
	_, rest, _ := strings.Cut("&"+query, "&"+name+"=")
	value, _, _ := strings.Cut(rest, "&")
	return value
}
