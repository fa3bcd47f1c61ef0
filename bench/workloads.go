package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strconv"
)

const (
	clientID  = "bench"
	scope     = "read"
	tokenPath = "/oauth2/token"
	asForm    = "Content-Type: application/x-www-form-urlencoded\r\n"
	asJSON    = "Content-Type: application/json\r\n"
)

// asClient returns the headers of a form that the client sends.
func asClient(secret string) string {
	return asForm + "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(clientID+":"+secret)) + "\r\n"
}

func bearer(token string) string { return "Authorization: Bearer " + token + "\r\n" }

// checkIssued passes an answer whose access token is a JWT with a signature of
// ES256's size. Verifying it would cost more than issuing it.
func checkIssued(body []byte) error {
	const signatureLength = 86
	token := accessToken.in(body)
	if !bytes.HasPrefix(token, []byte("eyJ")) || len(token)-bytes.LastIndexByte(token, '.')-1 != signatureLength {
		return errors.New("the answer has no ES256 access token")
	}
	return nil
}

// issuing sends the requests in rotation, and expects an access token for each.
// keep, unless nil, is given each answer.
func issuing(address string, requests [][]byte, keep func(n int, body []byte)) workload {
	return workload{address, func(c *conn, n int) error {
		body, err := c.exchange(requests[n%len(requests)])
		if err != nil {
			return err
		}
		if keep != nil {
			keep(n, body)
		}
		return checkIssued(body)
	}}
}

func clientCredentials(address, secret string, keep func(n int, body []byte)) workload {
	form := "grant_type=client_credentials&scope=" + scope
	return issuing(address, [][]byte{request(http.MethodPost, tokenPath, asClient(secret), form)}, keep)
}

// reading is a request, and the texts that its answer must hold.
type reading struct {
	request []byte
	want    [][]byte
}

func spread(address string, readings []reading) workload {
	return workload{address, func(c *conn, n int) error {
		next := &readings[n%len(readings)]
		body, err := c.exchange(next.request)
		if err != nil {
			return err
		}
		for _, want := range next.want {
			if !bytes.Contains(body, want) && !bytes.Contains(c.headers, want) {
				return fmt.Errorf("the answer lacks %s", want)
			}
		}
		return nil
	}}
}

func introspection(path, headers, token, subject string) reading {
	return reading{
		request(http.MethodPost, path, headers, "token="+token),
		[][]byte{[]byte(`"active":true`), []byte(`"sub":"` + subject + `"`)},
	}
}

// clientIntrospections fetches client tokens, and returns a request about each.
func (b *bench) clientIntrospections(ctx context.Context, address, secret, path, headers string) ([]reading, error) {
	readings := make([]reading, b.tokens)
	fetch := clientCredentials(address, secret, func(n int, body []byte) {
		readings[n] = introspection(path, headers, string(accessToken.in(body)), clientID)
	})
	return readings, fetch.repeat(ctx, b.connections, b.tokens)
}

// refreshing is a request whose body has a refresh token between two texts.
type refreshing struct{ path, headers, before, after string }

func oauthRefresh(secret string) refreshing {
	return refreshing{tokenPath, asClient(secret), "grant_type=refresh_token&refresh_token=", ""}
}

var apiRefresh = refreshing{"/api/auth/refresh", asJSON, `{"refresh_token":"`, `"}`}

// chained replaces each token by its successor. Every connection has its own
// share of them, since two uses of one token would end its session.
func (r refreshing) chained(address string, tokens [][]byte, connections int) workload {
	head := bytes.TrimSuffix(request(http.MethodPost, r.path, r.headers, ""), []byte("0\r\n\r\n"))
	share := len(tokens) / connections
	return workload{address, func(c *conn, _ int) error {
		token := &tokens[c.turn%share*connections+c.index]
		c.out = strconv.AppendInt(append(c.out[:0], head...), int64(len(r.before)+len(*token)+len(r.after)), 10)
		c.out = append(append(append(append(c.out, "\r\n\r\n"...), r.before...), *token...), r.after...)
		body, err := c.exchange(c.out)
		if err != nil {
			return err
		}
		successor := refreshToken.in(body)
		if len(successor) == 0 || bytes.Equal(successor, *token) {
			return errors.New("the refresh token did not rotate")
		}
		*token = append((*token)[:0], successor...)
		return checkIssued(body)
	}}
}

// refreshTokensFrom sends each request once, to start a chain.
func refreshTokensFrom(ctx context.Context, address string, grants [][]byte) ([][]byte, error) {
	tokens := make([][]byte, len(grants))
	keep := func(n int, body []byte) { tokens[n] = bytes.Clone(refreshToken.in(body)) }
	return tokens, issuing(address, grants, keep).repeat(ctx, 1, len(grants))
}
