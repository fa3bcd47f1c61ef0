package main

import (
	"context"
	"crypto/rand"
	"os/exec"
)

// nodeModules is the directory where the conformance tests install oidc-provider.
const nodeModules = "conformance/node"

// startNode runs npm's oidc-provider. Its plan has no introspection, because it cannot introspect JWTs.
func (b *bench) startNode(ctx context.Context) (p participant, err error) {
	address, err := freeAddress()
	if err != nil {
		return p, err
	}
	node, err := exec.LookPath("node")
	if err != nil {
		return p, err
	}
	secret := rand.Text()
	process, err := b.startServer(ctx, address, "/jwks", []string{"NODE_ENV=production", "CLIENT_SECRET=" + secret},
		node, "bench/oidc-provider.mjs", address, callbackURL)
	flow := codeFlow{b, address, "/oauth2/authorize", func(c *conn, br *browser, location string) (string, error) {
		return br.send(c, "30", "GET", location, "X-User: "+email(br.user)+"\r\n", "")
	}}
	es256Client, rs256Client := client{string(es256), secret, es256}, client{string(rs256), secret, rs256}
	ops := flow.plan(ctx, newBrowsers(b.tokens/10), es256Client, rs256Client)
	ops[opClientCredentials] = prepared(clientCredentials(address, es256Client))
	ops[opRevoke] = func() (workload, error) { return flow.revocations(ctx, newBrowsers(b.tokens/2), es256Client, 1) }
	return participant{server{process: process, name: nodeName}, ops}, err
}
