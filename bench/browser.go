package main

import (
	"bytes"
	"net/http"
	"strings"
)

// browser is one user's cookies. It sends them to whichever host it asks.
type browser struct {
	user    int
	cookies map[string]string
	// asked is the scope of the authorization under way.
	asked string
	// returning says that it has been through an authorization.
	returning bool
}

func newBrowser(user int) *browser { return &browser{user: user, cookies: map[string]string{}} }

func (b *browser) header() string {
	var pairs []string
	for name, value := range b.cookies {
		pairs = append(pairs, name+"="+value)
	}
	return "Cookie: " + strings.Join(pairs, "; ") + "\r\n"
}

// send keeps the answer's cookies, and returns the path and query to which it redirects.
func (b *browser) send(c *conn, status, method, path, headers, body string) (location string, err error) {
	if _, err := c.expecting("HTTP/1.1 "+status, request(method, path, b.header()+headers, body)); err != nil {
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

// follow makes a request that must be redirected.
func (b *browser) follow(c *conn, path string) (location string, err error) {
	return b.send(c, "30", http.MethodGet, path, "", "")
}

// pathOf takes the origin off a URL.
func pathOf(url string) string {
	if strings.HasPrefix(url, "/") {
		return url
	}
	_, rest, _ := strings.Cut(url, "://")
	_, path, _ := strings.Cut(rest, "/")
	return "/" + path
}

// parameter reads from a URL's query, and leaves the value encoded.
func parameter(url, name string) string {
	_, query, _ := strings.Cut(url, "?")
	_, rest, _ := strings.Cut("&"+query, "&"+name+"=")
	value, _, _ := strings.Cut(rest, "&")
	return value
}
