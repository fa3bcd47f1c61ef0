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
	client        client
}

func (b *bench) startHydra(ctx context.Context) (p participant, err error) {
	log.Println("setting Hydra up")
	h := &hydra{server: server{name: hydraName}, client: client{id: "bench", secret: rand.Text()}}
	if h.public, err = freeAddress(); err != nil {
		return p, err
	}
	if h.admin, err = freeAddress(); err != nil {
		return p, err
	}
	if h.db, err = b.postgres.create(ctx, hydraName); err != nil {
		return p, err
	}
	host, publicPort, _ := net.SplitHostPort(h.public)
	_, adminPort, _ := net.SplitHostPort(h.admin)
	// Hydra deadlocks if concurrent token requests hold every connection in its pool.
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
	if _, err := runCommand(ctx, env, hydraProgram, "migrate", "sql", "up", "--read-from-env", "--yes"); err != nil {
		return p, err
	}
	// --dev allows an issuer without TLS.
	h.process, err = b.startServer(ctx, h.admin, "/health/ready", env, hydraProgram, "serve", "all", "--dev",
		"--sqa-opt-out")
	if err != nil {
		return p, err
	}
	if err := h.configure(ctx); err != nil {
		h.stop()
		return p, err
	}
	return participant{h.server, h.plan(ctx, b)}, nil
}

// page returns a URL of the login and consent app. Nothing serves it: acceptChallenge handles the redirect.
func (h *hydra) page(name string) string { return "http://" + h.public + "/app/" + name }

const idTokenKeys = "keys/hydra.openid.id-token"

func newKey(alg algorithm) string {
	return fmt.Sprintf(`{"alg":%q,"use":"sig","kid":%q}`, alg, rand.Text())
}

// configure creates the client. It also creates ES256 keys, because Hydra would otherwise generate RSA keys.
func (h *hydra) configure(ctx context.Context) error {
	return errors.Join(
		h.adminRequest(ctx, http.MethodPost, "keys/hydra.jwt.access-token", newKey(es256)),
		h.adminRequest(ctx, http.MethodPost, idTokenKeys, newKey(es256)),
		h.adminRequest(ctx, http.MethodPost, "clients", fmt.Sprintf(`{
			"client_id": %q, "client_secret": %q, "scope": "openid %s", "redirect_uris": [%q],
			"grant_types": ["client_credentials", "authorization_code", "refresh_token"], "response_types": ["code"]
		}`, h.client.id, h.client.secret, appScope, callbackURL)))
}

// signIDTokensWith replaces the ID token key, because Hydra uses one key for all clients.
func (h *hydra) signIDTokensWith(ctx context.Context, alg algorithm) error {
	if err := h.adminRequest(ctx, http.MethodDelete, idTokenKeys, ""); err != nil {
		return err
	}
	if alg == es256 {
		return h.adminRequest(ctx, http.MethodPost, idTokenKeys, newKey(alg))
	}
	key, err := rsa.GenerateKey(rand.Reader, 2048) // The other servers use 2,048 bits. Hydra's default is 4,096.
	if err != nil {
		return err
	}
	encode := func(n *big.Int) string { return base64.RawURLEncoding.EncodeToString(n.Bytes()) }
	// Hydra parses the key on every use. Without dp, dq and qi, it would compute them each time.
	return h.adminRequest(ctx, http.MethodPut, idTokenKeys, fmt.Sprintf(`{"keys":[{
			"kty":"RSA","alg":"RS256","use":"sig","kid":%q,"e":"AQAB","n":%q,"d":%q,"p":%q,"q":%q,
			"dp":%q,"dq":%q,"qi":%q
		}]}`, rand.Text(), encode(key.N), encode(key.D), encode(key.Primes[0]), encode(key.Primes[1]),
		encode(key.Precomputed.Dp), encode(key.Precomputed.Dq), encode(key.Precomputed.Qinv)))
}

func (h *hydra) adminRequest(ctx context.Context, method, path, body string) error {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+h.admin+"/admin/"+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	response, err := (&http.Client{Timeout: time.Minute}).Do(req)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		reason, _ := io.ReadAll(io.LimitReader(response.Body, 500))
		return fmt.Errorf("hydra: %s %s: %s: %s", method, req.URL.Path, response.Status, reason)
	}
	return nil
}

// acceptChallenge acts as Hydra's login and consent app. It accepts a challenge without fetching its request.
func (h *hydra) acceptChallenge(c *conn, b *browser, location string) (string, error) {
	step, decision := "login", fmt.Sprintf(`{"subject":%q,"remember":%t}`, email(b.user), !b.returning)
	if strings.HasPrefix(location, "/app/consent") {
		granted := strings.Fields(b.scope)
		step, decision = "consent", fmt.Sprintf(`{"grant_scope":["%s"],"remember":%t}`, strings.Join(granted, `","`),
			!b.returning)
	}
	admin, err := c.secondConn(h.admin)
	if err != nil {
		return "", err
	}
	name := step + "_challenge"
	body, err := admin.roundTrip(request(http.MethodPut,
		"/admin/oauth2/auth/requests/"+step+"/accept?"+name+"="+queryParam(location, name), jsonHeader, decision))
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

// plan uses few users, because signing a few thousand in to Hydra takes a minute.
func (h *hydra) plan(ctx context.Context, b *bench) plan {
	flow := codeFlow{b, h.public, "/oauth2/auth", h.acceptChallenge}
	browsers, es256Client, rs256Client := newBrowsers(2*b.connections), h.client, h.client
	es256Client.idToken, rs256Client.idToken = es256, rs256
	// Hydra does not cache verified tokens, so a reused token still counts as unseen.
	withTokens := func(address string, newRequest func(tokenPair) checkedRequest) func() (workload, error) {
		return func() (workload, error) {
			pairs, err := flow.sessions(ctx, browsers, es256Client)
			return sendRepeatedly(address, requestsFor(pairs, newRequest)), err
		}
	}
	p := flow.plan(ctx, browsers, es256Client, rs256Client)
	p[opClientCredentials] = prepared(clientCredentials(h.public, h.client))
	p[opRevoke] = func() (workload, error) { return flow.revocations(ctx, newBrowsers(b.tokens/10), es256Client, 1) }
	p[opIntrospectUnseen] = withTokens(h.admin, func(p tokenPair) checkedRequest {
		return introspectionRequest("/admin"+introspectPath, formHeader, string(p.access), email(p.user))
	})
	p[opUserinfoUnseen] = withTokens(h.public, func(p tokenPair) checkedRequest {
		return profileRequest("/userinfo", p)
	})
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
