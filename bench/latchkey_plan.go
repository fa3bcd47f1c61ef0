package main

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"sync"

	"golang.org/x/crypto/bcrypt"
)

const (
	loginCost = 12
	// unseenRounds is how many unseen tokens each session provides for one operation.
	unseenRounds = 5
)

func (l *latchkey) plan(ctx context.Context, users signedInUsers) plan {
	introspect := func(p tokenPair) checkedRequest {
		return introspectionRequest(introspectPath, l.service.headers(), string(p.access), strconv.Itoa(p.user))
	}
	me := func(p tokenPair) checkedRequest { return profileRequest("/api/auth/me", p) }
	seen := func(newRequest func(tokenPair) checkedRequest) func() (workload, error) {
		return func() (workload, error) {
			w := sendRepeatedly(l.address, requestsFor(users.sessions, newRequest))
			return w, w.repeat(ctx, l.connections, len(users.sessions))
		}
	}
	unseen := func(newRequest func(tokenPair) checkedRequest) func() (workload, error) {
		return func() (workload, error) {
			fresh, err := l.unseenTokens(ctx, apiRefresh, users.sessions, unseenRounds)
			return sendOnce(l.address, requestsFor(fresh, newRequest)), err
		}
	}
	logins := sync.OnceValues(func() (workload, error) { return l.loginWorkload(ctx) })

	flow := codeFlow{l.bench, l.address, "/oauth2/authorize", consent}
	p := flow.plan(ctx, users.browsers, l.es256Client, l.rs256Client)
	p[opRevoke] = func() (workload, error) { return flow.revocations(ctx, users.browsers, l.es256Client, unseenRounds) }
	p[opSignOut] = func() (workload, error) { return flow.signOuts(ctx, users.signOutBrowsers, l.es256Client) }
	p[opUserinfoUnseen] = func() (workload, error) {
		pairs, err := flow.sessions(ctx, users.browsers, l.es256Client)
		if err == nil {
			pairs, err = l.unseenTokens(ctx, oauthRefresh(l.es256Client), pairs, 3*unseenRounds)
		}
		userinfo := func(p tokenPair) checkedRequest { return profileRequest("/oauth2/userinfo", p) }
		return sendOnce(l.address, requestsFor(pairs, userinfo)), err
	}
	p[opClientCredentials] = prepared(clientCredentials(l.address, l.service))
	p[opDPoP] = func() (workload, error) { return l.dpopWorkload(ctx) }
	p[opIntrospect], p[opIntrospectUnseen] = seen(introspect), unseen(introspect)
	if users.keyRequests != nil {
		p[opIntrospectKey] = func() (workload, error) {
			w := sendRepeatedly(l.address, users.keyRequests)
			return w, w.repeat(ctx, l.connections, len(users.keyRequests)) // A key's first use is a write.
		}
	}
	p[opMe], p[opMeUnseen] = seen(me), unseen(me)
	p[opForwardBearer] = seen(func(p tokenPair) checkedRequest {
		return forwardAuthRequest("", bearer(string(p.access)), p.user)
	})
	p[opForwardCookie] = prepared(sendRepeatedly(l.address, users.proxyRequests))
	p[opRefreshAPI] = prepared(apiRefresh.loop(l.address, users.sessions, l.connections))
	p[opLogout] = func() (workload, error) { return l.logouts(ctx, users.sessions) }
	p[opSync] = func() (workload, error) { return l.edits(ctx) }
	p[opLogin] = logins
	p[opFlood] = func() (workload, error) {
		flood, err := logins()
		w := clientCredentials(l.address, l.service)
		w.background = &flood
		return w, err
	}
	return p
}

// logouts returns a workload that logs each session out, using an unseen access token.
func (l *latchkey) logouts(ctx context.Context, sessions []tokenPair) (workload, error) {
	fresh, err := l.unseenTokens(ctx, apiRefresh, sessions, 1)
	return sendOnce(l.address, requestsFor(fresh, func(p tokenPair) checkedRequest {
		return checkedRequest{
			request(http.MethodPost, "/api/auth/logout", jsonHeader+bearer(string(p.access)),
				fmt.Sprintf(`{"refresh_token":%q}`, p.refresh)),
			[][]byte{[]byte("Logged out")},
		}
	})), err
}

// loginWorkload gives one user per connection a password hash of the default cost, and logs those users in.
func (l *latchkey) loginWorkload(ctx context.Context) (workload, error) {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), loginCost)
	if err != nil {
		return workload{}, err
	}
	_, err = l.db.ExecContext(ctx, "UPDATE users SET password_hash = $1 WHERE id <= $2", string(hash), l.connections)
	var logins [][]byte
	for n := range l.connections {
		logins = append(logins, loginRequest(n+1))
	}
	return tokenWorkload(l.address, logins, nil), err
}
