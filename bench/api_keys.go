package main

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
)

var apiKey = fieldPrefix(`"key":"`)

// apiKeyRequests gives users a key each, and returns the requests with which the API introspects those keys.
func (l *latchkey) apiKeyRequests(ctx context.Context, count int) (_ []checkedRequest, err error) {
	if l.keyAPI.id == "" {
		l.keyAPI, err = l.createClient(ctx, "key-api", []string{"--type", "api", "--api-keys", "--scope", scope})
		if err != nil {
			return nil, err
		}
	}
	admin, err := l.logInByAPI(ctx, 1)
	if err != nil {
		return nil, err
	}
	requests := make([]checkedRequest, count)
	return requests, workload{address: l.address, step: func(c *conn, n int) error {
		user := strconv.Itoa(l.nthUser(n, count))
		body, err := c.expect("HTTP/1.1 201 ", request(http.MethodPost, "/api/admin/users/"+user+"/api-keys",
			jsonHeader+bearer(string(admin[0].access)), fmt.Sprintf(`{"api":%q,"scopes":[%q]}`, l.keyAPI.id, scope)))
		requests[n] = introspectionRequest(introspectPath, l.keyAPI.headers(), string(apiKey.find(body)), user)
		return err
	}}.repeat(ctx, l.connections, count)
}
