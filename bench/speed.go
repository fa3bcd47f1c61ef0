package main

import (
	"context"
	"runtime"
	"slices"

	"golang.org/x/crypto/bcrypt"
)

const loginCost = 12

// comparison collects the figures of all servers.
type comparison struct {
	*bench
	results []result
	idleMiB map[string]float64
}

// plan gives, for each operation that a server has, the set-up of its workload.
type plan map[string]func() (workload, error)

func prepared(w workload) func() (workload, error) {
	return func() (workload, error) { return w, nil }
}

func (b *bench) measureSpeed(ctx context.Context) error {
	c := &comparison{bench: b, idleMiB: map[string]float64{}}
	// Hydra's dead rows would keep Postgres busy during a later server's turn.
	for i, measure := range []func(context.Context) error{c.measureFloor, c.measureLatchkey, c.measureHydra} {
		if !slices.Contains(b.servers, allServers[i]) {
			continue
		}
		if err := measure(ctx); err != nil {
			c.print()
			return err
		}
	}
	c.print()
	return nil
}

func (c *comparison) follow(ctx context.Context, s server, operations plan) (err error) {
	if c.idleMiB[s.name], err = idleMemory(s.process); err != nil {
		return err
	}
	for _, operation := range allOperations {
		prepare := operations[operation]
		// The floor's one figure is the yardstick for other operations too.
		if prepare == nil || !c.wants(operation) && s.name != floorName {
			continue
		}
		w, err := prepare()
		if err != nil {
			return err
		}
		r, err := c.measure(ctx, s, operation, w)
		if err != nil {
			return err
		}
		c.results = append(c.results, r)
	}
	return nil
}

func (c *comparison) measureFloor(ctx context.Context) error {
	address, err := freeAddress()
	if err != nil {
		return err
	}
	p, err := startServer(ctx, address, "/readyz", nil, floorProgram, address)
	if err != nil {
		return err
	}
	defer p.stop()
	return c.follow(ctx, server{process: p, name: floorName}, plan{
		opClientCredentials: prepared(clientCredentials(address, "not checked", nil)),
	})
}

func (c *comparison) measureLatchkey(ctx context.Context) error {
	l, err := c.installLatchkey(ctx, onPostgres)
	if err != nil {
		return err
	}
	if err := l.addUsers(ctx, c.tokens); err != nil {
		return err
	}
	var held sessions
	var chains [][]byte
	var passes []reading
	err = l.duringSetUp(ctx, func() (err error) {
		if c.wants(opIntrospect, opMe, opForwardBearer, opRefreshAPI) {
			if held, err = l.logIn(ctx, c.tokens); err != nil {
				return err
			}
		}
		if c.wants(opForwardCookie) {
			if passes, err = l.enterProxiedApp(ctx); err != nil {
				return err
			}
		}
		chains, err = l.grantPasswords(ctx)
		return err
	})
	if err != nil {
		return err
	}
	s, err := l.serve(ctx)
	if err != nil {
		return err
	}
	defer s.stop()
	return c.follow(ctx, s, plan{
		opClientCredentials: prepared(clientCredentials(l.address, l.secret, nil)),
		opRefresh:           prepared(oauthRefresh(l.secret).chained(l.address, chains, c.connections)),
		opIntrospect:        prepared(spread(l.address, held.introspections)),
		opMe:                prepared(spread(l.address, held.profiles)),
		opForwardBearer:     prepared(spread(l.address, held.forwards)),
		opForwardCookie:     prepared(spread(l.address, passes)),
		opRefreshAPI:        prepared(apiRefresh.chained(l.address, held.refreshTokens, c.connections)),
		opIntrospectClient: func() (workload, error) {
			readings, err := c.clientIntrospections(ctx, l.address, l.secret, introspectPath, asClient(l.secret))
			return spread(l.address, readings), err
		},
		opDPoP:  func() (workload, error) { return l.boundCredentials(ctx) },
		opLogin: func() (workload, error) { return c.prepareLogin(ctx, l) },
	})
}

// prepareLogin gives the users a costly hash, and measures how fast this
// machine can check it.
func (c *comparison) prepareLogin(ctx context.Context, l *latchkey) (workload, error) {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), loginCost)
	if err != nil {
		return workload{}, err
	}
	var logins [][]byte
	for i := range c.connections {
		if _, err := l.db.ExecContext(ctx, "UPDATE users SET password_hash = $1 WHERE email_key = $2", string(hash),
			email(i+1)); err != nil {
			return workload{}, err
		}
		logins = append(logins, loginRequest(email(i+1)))
	}
	check := workload{step: func(*conn, int) error { return bcrypt.CompareHashAndPassword(hash, []byte(password)) }}
	ceiling, err := check.sustain(ctx, runtime.GOMAXPROCS(0), c.duration)
	if err != nil {
		return workload{}, err
	}
	c.results = append(c.results, result{server: ceilingName, operation: opLogin, timing: ceiling})
	return issuing(l.address, logins, nil), nil
}

func (c *comparison) measureHydra(ctx context.Context) error {
	if !c.wants(opClientCredentials, opRefresh, opIntrospectClient) {
		return nil
	}
	h, err := c.startHydra(ctx)
	if err != nil {
		return err
	}
	defer h.stop()
	if err := h.configure(ctx); err != nil {
		return err
	}
	return c.follow(ctx, h.server, plan{
		opClientCredentials: prepared(clientCredentials(h.public, h.secret, nil)),
		opRefresh: func() (workload, error) {
			chains, err := h.authorize(ctx, c.connections)
			return oauthRefresh(h.secret).chained(h.public, chains, c.connections), err
		},
		opIntrospectClient: func() (workload, error) {
			readings, err := c.clientIntrospections(ctx, h.public, h.secret, "/admin/oauth2/introspect", asForm)
			return spread(h.admin, readings), err
		},
	})
}
