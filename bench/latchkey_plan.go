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
	// unseenRounds is how many unseen tokens each session gives to an operation.
	unseenRounds = 5
)

func (l *latchkey) plan(ctx context.Context, people crowd) plan {
	introspect := func(p pair) reading {
		return introspection(introspectPath, l.service.headers(), string(p.access), strconv.Itoa(p.user))
	}
	me := func(p pair) reading { return profile("/api/auth/me", p) }
	seen := func(about func(pair) reading) func() (workload, error) {
		return func() (workload, error) {
			w := spread(l.address, readingsOf(people.sessions, about))
			return w, w.repeat(ctx, l.connections, len(people.sessions))
		}
	}
	unseen := func(about func(pair) reading) func() (workload, error) {
		return func() (workload, error) {
			fresh, err := l.unseen(ctx, apiRefresh, people.sessions, unseenRounds)
			return onceEach(l.address, readingsOf(fresh, about)), err
		}
	}
	logins := sync.OnceValues(func() (workload, error) { return l.costlyLogins(ctx) })

	flow := codeFlow{l.bench, l.address, "/oauth2/authorize", consent}
	p := flow.plan(ctx, people.browsers, l.curved, l.rsa)
	p[opRevoke] = func() (workload, error) { return flow.revocations(ctx, people.browsers, l.curved, unseenRounds) }
	p[opSignOut] = func() (workload, error) { return flow.signOuts(ctx, people.leaving, l.curved) }
	p[opUserinfoUnseen] = func() (workload, error) {
		pairs, err := flow.sessions(ctx, people.browsers, l.curved)
		if err == nil {
			pairs, err = l.unseen(ctx, oauthRefresh(l.curved), pairs, 3*unseenRounds)
		}
		userinfo := func(p pair) reading { return profile("/oauth2/userinfo", p) }
		return onceEach(l.address, readingsOf(pairs, userinfo)), err
	}
	p[opClientCredentials] = prepared(clientCredentials(l.address, l.service))
	p[opDPoP] = func() (workload, error) { return l.boundCredentials(ctx) }
	p[opIntrospect], p[opIntrospectUnseen] = seen(introspect), unseen(introspect)
	p[opMe], p[opMeUnseen] = seen(me), unseen(me)
	p[opForwardBearer] = seen(func(p pair) reading { return forwarded("", bearer(string(p.access)), p.user) })
	p[opForwardCookie] = prepared(spread(l.address, people.passes))
	p[opRefreshAPI] = prepared(apiRefresh.chained(l.address, people.sessions, l.connections))
	p[opLogout] = func() (workload, error) { return l.logouts(ctx, people.sessions) }
	p[opLogin] = logins
	p[opFlood] = func() (workload, error) {
		flood, err := logins()
		w := clientCredentials(l.address, l.service)
		w.beside = &flood
		return w, err
	}
	return p
}

// logouts end the sessions, each with an access token that has not been seen.
func (l *latchkey) logouts(ctx context.Context, sessions []pair) (workload, error) {
	fresh, err := l.unseen(ctx, apiRefresh, sessions, 1)
	return onceEach(l.address, readingsOf(fresh, func(p pair) reading {
		return reading{
			request(http.MethodPost, "/api/auth/logout", asJSON+bearer(string(p.access)),
				fmt.Sprintf(`{"refresh_token":%q}`, p.refresh)),
			[][]byte{[]byte("Logged out")},
		}
	})), err
}

// costlyLogins gives one user per connection a hash of the default cost.
func (l *latchkey) costlyLogins(ctx context.Context) (workload, error) {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), loginCost)
	if err != nil {
		return workload{}, err
	}
	_, err = l.db.ExecContext(ctx, "UPDATE users SET password_hash = $1 WHERE id <= $2", string(hash), l.connections)
	var logins [][]byte
	for n := range l.connections {
		logins = append(logins, loginRequest(n+1))
	}
	return issuing(l.address, logins, nil), err
}
