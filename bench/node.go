package main

import (
	"context"
	"crypto/rand"
	"os/exec"
)

// nodeModules is where the tests' copy of oidc-provider is installed.
const nodeModules = "conformance/node"

// startNode runs npm's oidc-provider, which does not introspect JWTs.
func (b *bench) startNode(ctx context.Context) (s entrant, err error) {
	address, err := freeAddress()
	if err != nil {
		return s, err
	}
	node, err := exec.LookPath("node")
	if err != nil {
		return s, err
	}
	secret := rand.Text()
	process, err := b.startServer(ctx, address, "/jwks", []string{"NODE_ENV=production", "CLIENT_SECRET=" + secret},
		node, "bench/oidc-provider.mjs", address, callbackURL)
	flow := codeFlow{b, address, "/oauth2/authorize", func(c *conn, in *browser, location string) (string, error) {
		return in.send(c, "30", "GET", location, "X-User: "+email(in.user)+"\r\n", "")
	}}
	curved, rsa := app{string(es256), secret, es256}, app{string(rs256), secret, rs256}
	p := flow.plan(ctx, newBrowsers(b.tokens/10), curved, rsa)
	p[opClientCredentials] = prepared(clientCredentials(address, curved))
	p[opRevoke] = func() (workload, error) { return flow.revocations(ctx, newBrowsers(b.tokens/2), curved, 1) }
	return entrant{server{process: process, name: nodeName}, p}, err
}
