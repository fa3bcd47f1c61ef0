package main

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strconv"
)

const (
	scope          = "read"
	tokenPath      = "/oauth2/token"
	introspectPath = "/oauth2/introspect"
	revokePath     = "/oauth2/revoke"
	asForm         = "Content-Type: application/x-www-form-urlencoded\r\n"
	asJSON         = "Content-Type: application/json\r\n"
)

// algorithm is that of an ID token, or empty for none.
type algorithm string

const (
	es256 algorithm = "ES256"
	rs256 algorithm = "RS256"
)

// signed passes a JWT whose signature has the algorithm's size. Verifying it would cost more than issuing it.
func (a algorithm) signed(token []byte) bool {
	length := 86
	if a == rs256 {
		length = 342
	}
	return bytes.HasPrefix(token, []byte("eyJ")) && len(token)-bytes.LastIndexByte(token, '.')-1 == length
}

// app is a client of a server.
type app struct {
	id, secret string
	idToken    algorithm
}

// headers are those of a form that the app sends.
func (a app) headers() string {
	return asForm + "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(a.id+":"+a.secret)) + "\r\n"
}

func bearer(token string) string { return "Authorization: Bearer " + token + "\r\n" }

func checkIssued(body []byte, withID algorithm) error {
	switch id := idToken.in(body); {
	case !es256.signed(accessToken.in(body)):
		return errors.New("the answer has no ES256 access token")
	case withID == "" && len(id) > 0:
		return errors.New("the answer has an ID token that was not asked for")
	case withID != "" && !withID.signed(id):
		return fmt.Errorf("the answer has no %s ID token", withID)
	}
	return nil
}

// issuing sends the requests in rotation, and expects an access token for each.
// keep, unless nil, is given each answer.
func issuing(address string, requests [][]byte, keep func(n int, body []byte)) workload {
	return workload{address: address, step: func(c *conn, n int) error {
		body, err := c.exchange(requests[n%len(requests)])
		if err != nil {
			return err
		}
		if keep != nil {
			keep(n, body)
		}
		return checkIssued(body, "")
	}}
}

const clientCredentialsForm = "grant_type=client_credentials&scope=" + scope

func clientCredentials(address string, a app) workload {
	return issuing(address, [][]byte{request(http.MethodPost, tokenPath, a.headers(), clientCredentialsForm)}, nil)
}

// reading is a request, and the texts that its answer must hold.
type reading struct {
	request []byte
	want    [][]byte
}

func (r *reading) ask(c *conn) error {
	body, err := c.exchange(r.request)
	if err != nil {
		return err
	}
	for _, want := range r.want {
		if !bytes.Contains(body, want) && !bytes.Contains(c.headers, want) {
			return fmt.Errorf("the answer lacks %s", want)
		}
	}
	return nil
}

// spread makes the readings again and again.
func spread(address string, readings []reading) workload {
	return workload{address: address, step: func(c *conn, n int) error { return readings[n%len(readings)].ask(c) }}
}

// onceEach makes no reading twice.
func onceEach(address string, readings []reading) workload {
	return once(address, len(readings), func(c *conn, n int) error { return readings[n].ask(c) })
}

func introspection(path, headers, token, subject string) reading {
	return reading{
		request(http.MethodPost, path, headers, "token="+token),
		[][]byte{[]byte(`"active":true`), []byte(`"sub":"` + subject + `"`)},
	}
}

func profile(path string, p pair) reading {
	return reading{
		request(http.MethodGet, path, bearer(string(p.access)), ""), [][]byte{[]byte(`"` + email(p.user) + `"`)},
	}
}

// pair is a user's session, as its app holds it.
type pair struct {
	user            int
	access, refresh []byte
}

// take keeps an answer's tokens.
func (p *pair) take(body []byte) {
	p.access = append(p.access[:0], accessToken.in(body)...)
	p.refresh = append(p.refresh[:0], refreshToken.in(body)...)
}

func readingsOf(pairs []pair, about func(pair) reading) []reading {
	readings := make([]reading, len(pairs))
	for i, p := range pairs {
		readings[i] = about(p)
	}
	return readings
}

// refreshing is a request whose body has a refresh token between two texts.
type refreshing struct {
	head          []byte
	before, after string
	idToken       algorithm
}

func headOf(path, headers string) []byte {
	return bytes.TrimSuffix(request(http.MethodPost, path, headers, ""), []byte("0\r\n\r\n"))
}

func oauthRefresh(a app) refreshing {
	return refreshing{headOf(tokenPath, a.headers()), "grant_type=refresh_token&refresh_token=", "", a.idToken}
}

var apiRefresh = refreshing{headOf("/api/auth/refresh", asJSON), `{"refresh_token":"`, `"}`, ""}

// rotate replaces a session's tokens by their successors.
func (r refreshing) rotate(c *conn, p *pair) error {
	c.out = strconv.AppendInt(append(c.out[:0], r.head...), int64(len(r.before)+len(p.refresh)+len(r.after)), 10)
	c.out = append(append(append(append(c.out, "\r\n\r\n"...), r.before...), p.refresh...), r.after...)
	body, err := c.exchange(c.out)
	if err != nil {
		return err
	}
	if successor := refreshToken.in(body); len(successor) == 0 || bytes.Equal(successor, p.refresh) {
		return errors.New("the refresh token did not rotate")
	}
	p.take(body)
	return checkIssued(body, r.idToken)
}

// chained rotates the sessions again and again.
func (r refreshing) chained(address string, pairs []pair, connections int) workload {
	return workload{address: address, step: func(c *conn, _ int) error {
		return r.rotate(c, ownOf(pairs, c, connections))
	}}
}

// ownOf gives every connection its own share of the items, in turn. Two uses of one token would end its session.
func ownOf[Item any](items []Item, c *conn, connections int) *Item {
	return &items[c.turn%(len(items)/connections)*connections+c.index]
}
