package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"time"
)

type hydra struct {
	server
	public, admin, secret string
}

func (b *bench) startHydra(ctx context.Context) (h *hydra, err error) {
	log.Println("setting Hydra up")
	h = &hydra{server: server{name: hydraName}, secret: rand.Text()}
	if h.public, err = freeAddress(); err != nil {
		return nil, err
	}
	if h.admin, err = freeAddress(); err != nil {
		return nil, err
	}
	if h.db, err = b.postgres.create(ctx, hydraName); err != nil {
		return nil, err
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
		"LOG_LEVEL=error", "SQA_OPT_OUT=true",
	}
	if _, err := output(ctx, env, hydraProgram, "migrate", "sql", "up", "--read-from-env", "--yes"); err != nil {
		return nil, err
	}
	// --dev allows an issuer without TLS.
	h.process, err = startServer(ctx, h.admin, "/health/ready", env, hydraProgram, "serve", "all", "--dev",
		"--sqa-opt-out")
	return h, err
}

// page is a URL that Hydra redirects to and that nobody visits.
func (h *hydra) page(name string) string { return "http://" + h.public + "/app/" + name }

// configure creates the client, and ES256 keys before Hydra makes RSA ones.
func (h *hydra) configure(ctx context.Context) error {
	for _, set := range []string{"hydra.jwt.access-token", "hydra.openid.id-token"} {
		key := fmt.Sprintf(`{"alg":"ES256","use":"sig","kid":%q}`, rand.Text())
		if _, err := h.administer(ctx, http.MethodPost, "keys/"+set, key); err != nil {
			return err
		}
	}
	_, err := h.administer(ctx, http.MethodPost, "clients", fmt.Sprintf(`{
		"client_id": %q, "client_secret": %q, "scope": "offline_access %s", "redirect_uris": [%q],
		"grant_types": ["client_credentials", "authorization_code", "refresh_token"], "response_types": ["code"]
	}`, clientID, h.secret, scope, h.page("callback")))
	return err
}

// administer calls the admin API, and returns the URL that it sends a browser to, if any.
func (h *hydra) administer(ctx context.Context, method, path, body string) (redirect string, err error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+h.admin+"/admin/"+path, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	req.Header.Set("Content-Type", "application/json")
	answer, err := (&http.Client{Timeout: time.Minute}).Do(req)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	if answer.StatusCode >= http.StatusMultipleChoices {
		reason, _ := io.ReadAll(io.LimitReader(answer.Body, 500))
		return "", fmt.Errorf("hydra: %s %s: %s: %s", method, req.URL.Path, answer.Status, reason)
	}
	var accepted struct {
		RedirectTo string `json:"redirect_to"`
	}
	err = json.NewDecoder(answer.Body).Decode(&accepted)
	return accepted.RedirectTo, err
}

// authorize returns the refresh tokens of count users.
func (h *hydra) authorize(ctx context.Context, count int) ([][]byte, error) {
	exchanges := make([][]byte, count)
	for n := range exchanges {
		code, err := h.fetchCode(ctx, email(n+1))
		if err != nil {
			return nil, err
		}
		form := url.Values{"grant_type": {"authorization_code"}, "code": {code}, "redirect_uri": {h.page("callback")}}
		exchanges[n] = request(http.MethodPost, tokenPath, asClient(h.secret), form.Encode())
	}
	return refreshTokensFrom(ctx, h.public, exchanges)
}

// fetchCode plays both the browser and the login and consent app.
func (h *hydra) fetchCode(ctx context.Context, subject string) (string, error) {
	jar, err := cookiejar.New(nil)
	if err != nil {
		return "", err
	}
	browser := &http.Client{
		Jar: jar, Timeout: time.Minute,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	next := "http://" + h.public + "/oauth2/auth?" + url.Values{
		"client_id": {clientID}, "response_type": {"code"}, "scope": {"offline_access " + scope},
		"state": {rand.Text()}, "redirect_uri": {h.page("callback")},
	}.Encode()
	for _, step := range []struct{ name, verdict string }{
		{"login", fmt.Sprintf(`{"subject":%q}`, subject)},
		{"consent", fmt.Sprintf(`{"grant_scope":["offline_access",%q]}`, scope)},
	} {
		parameter := step.name + "_challenge"
		challenge, err := redirectParameter(browser, next, parameter)
		if err != nil {
			return "", err
		}
		path := "oauth2/auth/requests/" + step.name + "/accept?" + url.Values{parameter: {challenge}}.Encode()
		if next, err = h.administer(ctx, http.MethodPut, path, step.verdict); err != nil {
			return "", err
		}
	}
	return redirectParameter(browser, next, "code")
}

func redirectParameter(browser *http.Client, from, name string) (string, error) {
	answer, err := browser.Get(from)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	to, err := answer.Location()
	if err != nil {
		return "", fmt.Errorf("hydra: %s: %w", answer.Status, err)
	}
	if !to.Query().Has(name) {
		return "", fmt.Errorf("hydra gave no %s: %s", name, to.Query().Get("error_description"))
	}
	return to.Query().Get(name), nil
}
