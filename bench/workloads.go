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
	formHeader     = "Content-Type: application/x-www-form-urlencoded\r\n"
	jsonHeader     = "Content-Type: application/json\r\n"
)

// algorithm is a JWT signing algorithm. For an ID token, the empty value means that none is requested.
type algorithm string

const (
	es256 algorithm = "ES256"
	rs256 algorithm = "RS256"
)

// matches reports whether token is a JWT with a signature of this algorithm's length.
// It does not verify the signature, because that would cost more CPU than the server spent on issuing the token.
func (a algorithm) matches(token []byte) bool {
	length := 86
	if a == rs256 {
		length = 342
	}
	return bytes.HasPrefix(token, []byte("eyJ")) && len(token)-bytes.LastIndexByte(token, '.')-1 == length
}

type client struct {
	id, secret string
	idToken    algorithm
}

// headers returns the headers of a form post that authenticates the client with HTTP Basic.
func (a client) headers() string {
	return formHeader + "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(a.id+":"+a.secret)) + "\r\n"
}

func bearer(token string) string { return "Authorization: Bearer " + token + "\r\n" }

func checkIssued(body []byte, withID algorithm) error {
	switch id := idToken.find(body); {
	case !es256.matches(accessToken.find(body)):
		return errors.New("the response has no ES256 access token")
	case withID == "" && len(id) > 0:
		return errors.New("the response has an ID token that was not asked for")
	case withID != "" && !withID.matches(id):
		return fmt.Errorf("the response has no %s ID token", withID)
	}
	return nil
}

// tokenWorkload cycles through the requests, and expects an access token in each response.
// If keep is not nil, it receives each response body.
func tokenWorkload(address string, requests [][]byte, keep func(n int, body []byte)) workload {
	return workload{address: address, step: func(c *conn, n int) error {
		body, err := c.roundTrip(requests[n%len(requests)])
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

func clientCredentials(address string, a client) workload {
	grant := request(http.MethodPost, tokenPath, a.headers(), clientCredentialsForm)
	return tokenWorkload(address, [][]byte{grant}, nil)
}

// checkedRequest is a request, and the strings that its response must contain in the body or the headers.
type checkedRequest struct {
	request []byte
	want    [][]byte
}

func (r *checkedRequest) send(c *conn) error {
	body, err := c.roundTrip(r.request)
	if err != nil {
		return err
	}
	for _, want := range r.want {
		if !bytes.Contains(body, want) && !bytes.Contains(c.headers, want) {
			return fmt.Errorf("the response lacks %s", want)
		}
	}
	return nil
}

func sendRepeatedly(address string, requests []checkedRequest) workload {
	return workload{address: address, step: func(c *conn, n int) error { return requests[n%len(requests)].send(c) }}
}

func sendOnce(address string, requests []checkedRequest) workload {
	return singleUse(address, len(requests), func(c *conn, n int) error { return requests[n].send(c) })
}

func introspectionRequest(path, headers, token, subject string) checkedRequest {
	return checkedRequest{
		request(http.MethodPost, path, headers, "token="+token),
		[][]byte{[]byte(`"active":true`), []byte(`"sub":"` + subject + `"`)},
	}
}

func profileRequest(path string, p tokenPair) checkedRequest {
	return checkedRequest{
		request(http.MethodGet, path, bearer(string(p.access)), ""), [][]byte{[]byte(`"` + email(p.user) + `"`)},
	}
}

// tokenPair holds the current tokens of one session.
type tokenPair struct {
	user            int
	access, refresh []byte
}

func (p *tokenPair) setTokens(body []byte) {
	p.access = append(p.access[:0], accessToken.find(body)...)
	p.refresh = append(p.refresh[:0], refreshToken.find(body)...)
}

func requestsFor(pairs []tokenPair, newRequest func(tokenPair) checkedRequest) []checkedRequest {
	requests := make([]checkedRequest, len(pairs))
	for i, p := range pairs {
		requests[i] = newRequest(p)
	}
	return requests
}

// refreshRequest is a template for a refresh. The body is before, then the refresh token, then after.
type refreshRequest struct {
	head          []byte
	before, after string
	idToken       algorithm
}

func requestHead(path, headers string) []byte {
	return bytes.TrimSuffix(request(http.MethodPost, path, headers, ""), []byte("0\r\n\r\n"))
}

func oauthRefresh(a client) refreshRequest {
	return refreshRequest{requestHead(tokenPath, a.headers()), "grant_type=refresh_token&refresh_token=", "", a.idToken}
}

var apiRefresh = refreshRequest{requestHead("/api/auth/refresh", jsonHeader), `{"refresh_token":"`, `"}`, ""}

// rotate refreshes a session, and stores the new tokens in p.
func (r refreshRequest) rotate(c *conn, p *tokenPair) error {
	c.out = strconv.AppendInt(append(c.out[:0], r.head...), int64(len(r.before)+len(p.refresh)+len(r.after)), 10)
	c.out = append(append(append(append(c.out, "\r\n\r\n"...), r.before...), p.refresh...), r.after...)
	body, err := c.roundTrip(c.out)
	if err != nil {
		return err
	}
	if successor := refreshToken.find(body); len(successor) == 0 || bytes.Equal(successor, p.refresh) {
		return errors.New("the refresh token did not rotate")
	}
	p.setTokens(body)
	return checkIssued(body, r.idToken)
}

// loop returns a workload that keeps refreshing the sessions, each with its latest refresh token.
func (r refreshRequest) loop(address string, pairs []tokenPair, connections int) workload {
	return workload{address: address, step: func(c *conn, _ int) error {
		return r.rotate(c, nextItem(pairs, c, connections))
	}}
}

// nextItem returns the connection's next item.
// No two connections share an item, because using a refresh token twice would end its session.
func nextItem[Item any](items []Item, c *conn, connections int) *Item {
	return &items[c.steps%(len(items)/connections)*connections+c.index]
}
