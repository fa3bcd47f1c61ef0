package main

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math/big"
	"net"
	"net/http"
	"strings"
	"time"
)

type hydra struct {
	server
	public, admin string
	app           app
}

func (b *bench) startHydra(ctx context.Context) (e entrant, err error) {
	log.Println("setting Hydra up")
	h := &hydra{server: server{name: hydraName}, app: app{id: "bench", secret: rand.Text()}}
	if h.public, err = freeAddress(); err != nil {
		return e, err
	}
	if h.admin, err = freeAddress(); err != nil {
		return e, err
	}
	if h.db, err = b.postgres.create(ctx, hydraName); err != nil {
		return e, err
	}
	host, publicPort, _ := net.SplitHostPort(h.public)
	_, adminPort, _ := net.SplitHostPort(h.admin)
	// Hydra stalls for good once concurrent token requests hold its whole pool.
	pool := b.connections + 8
	env := []string{
		fmt.Sprintf("DSN=%s&max_conns=%d&max_idle_conns=%[2]d", b.postgres.url(hydraName), pool),
		"SECRETS_SYSTEM=" + rand.Text() + rand.Text(),
		"SERVE_PUBLIC_HOST=" + host, "SERVE_PUBLIC_PORT=" + publicPort,
		"SERVE_ADMIN_HOST=" + host, "SERVE_ADMIN_PORT=" + adminPort,
		"URLS_SELF_ISSUER=http://" + h.public, "URLS_LOGIN=" + h.page("login"), "URLS_CONSENT=" + h.page("consent"),
		"STRATEGIES_ACCESS_TOKEN=jwt",
		"OAUTH2_HASHERS_ALGORITHM=pbkdf2", "OAUTH2_HASHERS_PBKDF2_ITERATIONS=1",
		"SQA_OPT_OUT=true",
	}
	if _, err := output(ctx, env, hydraProgram, "migrate", "sql", "up", "--read-from-env", "--yes"); err != nil {
		return e, err
	}
	// --dev allows an issuer without TLS.
	h.process, err = b.startServer(ctx, h.admin, "/health/ready", env, hydraProgram, "serve", "all", "--dev",
		"--sqa-opt-out")
	if err != nil {
		return e, err
	}
	if err := h.configure(ctx); err != nil {
		h.stop()
		return e, err
	}
	return entrant{h.server, h.plan(ctx, b)}, nil
}

// page is a URL that Hydra redirects to and that nobody visits.
func (h *hydra) page(name string) string { return "http://" + h.public + "/app/" + name }

const idTokenKeys = "keys/hydra.openid.id-token"

func newKey(alg algorithm) string {
	return fmt.Sprintf(`{"alg":%q,"use":"sig","kid":%q}`, alg, rand.Text())
}

// configure creates the client, and ES256 keys before Hydra makes RSA ones.
func (h *hydra) configure(ctx context.Context) error {
	return errors.Join(
		h.administer(ctx, http.MethodPost, "keys/hydra.jwt.access-token", newKey(es256)),
		h.administer(ctx, http.MethodPost, idTokenKeys, newKey(es256)),
		h.administer(ctx, http.MethodPost, "clients", fmt.Sprintf(`{
			"client_id": %q, "client_secret": %q, "scope": "openid %s", "redirect_uris": [%q],
			"grant_types": ["client_credentials", "authorization_code", "refresh_token"], "response_types": ["code"]
		}`, h.app.id, h.app.secret, appScope, callbackURL)))
}

// signIDTokensWith replaces the key, since Hydra has one for all clients.
func (h *hydra) signIDTokensWith(ctx context.Context, alg algorithm) error {
	if err := h.administer(ctx, http.MethodDelete, idTokenKeys, ""); err != nil {
		return err
	}
	if alg == es256 {
		return h.administer(ctx, http.MethodPost, idTokenKeys, newKey(alg))
	}
	key, err := rsa.GenerateKey(rand.Reader, 2048) // as the others have; its own would be twice as long
	if err != nil {
		return err
	}
	encode := func(n *big.Int) string { return base64.RawURLEncoding.EncodeToString(n.Bytes()) }
	// Hydra parses its key at every use, and without dp, dq and qi would work them out each time.
	return h.administer(ctx, http.MethodPut, idTokenKeys, fmt.Sprintf(`{"keys":[{
			"kty":"RSA","alg":"RS256","use":"sig","kid":%q,"e":"AQAB","n":%q,"d":%q,"p":%q,"q":%q,
			"dp":%q,"dq":%q,"qi":%q
		}]}`, rand.Text(), encode(key.N), encode(key.D), encode(key.Primes[0]), encode(key.Primes[1]),
		encode(key.Precomputed.Dp), encode(key.Precomputed.Dq), encode(key.Precomputed.Qinv)))
}

func (h *hydra) administer(ctx context.Context, method, path, body string) error {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+h.admin+"/admin/"+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	answer, err := (&http.Client{Timeout: time.Minute}).Do(req)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode >= http.StatusMultipleChoices {
		reason, _ := io.ReadAll(io.LimitReader(answer.Body, 500))
		return fmt.Errorf("hydra: %s %s: %s: %s", method, req.URL.Path, answer.Status, reason)
	}
	return nil
}

// acceptAtOnce is the login and consent app. It does not even read the request that it accepts.
func (h *hydra) acceptAtOnce(c *conn, b *browser, location string) (string, error) {
	step, verdict := "login", fmt.Sprintf(`{"subject":%q,"remember":%t}`, email(b.user), !b.returning)
	if strings.HasPrefix(location, "/app/consent") {
		granted := strings.Fields(b.asked)
		step, verdict = "consent", fmt.Sprintf(`{"grant_scope":["%s"],"remember":%t}`, strings.Join(granted, `","`),
			!b.returning)
	}
	admin, err := c.secondTo(h.admin)
	if err != nil {
		return "", err
	}
	name := step + "_challenge"
	body, err := admin.exchange(request(http.MethodPut,
		"/admin/oauth2/auth/requests/"+step+"/accept?"+name+"="+parameter(location, name), asJSON, verdict))
	if err != nil {
		return "", err
	}
	var accepted struct {
		RedirectTo string `json:"redirect_to"`
	}
	if err := json.Unmarshal(body, &accepted); err != nil {
		return "", err
	}
	return b.follow(c, pathOf(accepted.RedirectTo))
}

// plan spreads Hydra's work over few users, since it takes a minute to sign a few thousand in.
func (h *hydra) plan(ctx context.Context, b *bench) plan {
	flow := codeFlow{b, h.public, "/oauth2/auth", h.acceptAtOnce}
	browsers, curved, rsa := newBrowsers(2*b.connections), h.app, h.app
	curved.idToken, rsa.idToken = es256, rs256
	// It remembers nothing about a token, so every one is unseen.
	reads := func(address string, about func(pair) reading) func() (workload, error) {
		return func() (workload, error) {
			pairs, err := flow.sessions(ctx, browsers, curved)
			return spread(address, readingsOf(pairs, about)), err
		}
	}
	p := flow.plan(ctx, browsers, curved, rsa)
	p[opClientCredentials] = prepared(clientCredentials(h.public, h.app))
	p[opRevoke] = func() (workload, error) { return flow.revocations(ctx, newBrowsers(b.tokens/10), curved, 1) }
	p[opIntrospectUnseen] = reads(h.admin, func(p pair) reading {
		return introspection("/admin"+introspectPath, asForm, string(p.access), email(p.user))
	})
	p[opUserinfoUnseen] = reads(h.public, func(p pair) reading { return profile("/userinfo", p) })
	for name, prepare := range p {
		alg := es256
		if operationNamed(name).rs256 > 0 {
			alg = rs256
		}
		p[name] = func() (workload, error) {
			if err := h.signIDTokensWith(ctx, alg); err != nil {
				return workload{}, err
			}
			return prepare()
		}
	}
	return p
}
