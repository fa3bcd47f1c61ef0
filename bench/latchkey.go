package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
)

const (
	password       = "a benchmark password"
	introspectPath = "/oauth2/introspect"
)

type engine string

const (
	onPostgres engine = "Postgres"
	onSQLite   engine = "SQLite"
)

// latchkey is an installation: a database with one client, and its settings.
type latchkey struct {
	*bench
	engine          engine
	db              *sql.DB // nil on SQLite
	address, secret string
	settings        []string
	users           int
}

func (b *bench) installLatchkey(ctx context.Context, on engine) (l *latchkey, err error) {
	l = &latchkey{bench: b, engine: on}
	if l.address, err = freeAddress(); err != nil {
		return nil, err
	}
	issuer := "http://" + l.address
	l.settings = []string{
		"LATCHKEY_ADDR=" + l.address, "LATCHKEY_ISSUER=" + issuer, "LATCHKEY_DATA_DIR=" + l.dataDir(),
		"LATCHKEY_SECRET=" + rand.Text() + rand.Text(), "LATCHKEY_LOG_LEVEL=error",
	}
	if on == onPostgres {
		l.settings = append(l.settings, "DATABASE_URL="+b.postgres.url(latchkeyName))
		if l.db, err = b.postgres.create(ctx, latchkeyName); err != nil {
			return nil, err
		}
	}
	// The issuer as its audience lets the client introspect first-party tokens.
	printed, err := output(ctx, l.settings, b.latchkeyProgram(), "client", "create", "--json", "--id", clientID,
		"--grant", "client_credentials,password,refresh_token", "--scope", scope, "--audience", issuer)
	if err != nil {
		return nil, err
	}
	var created struct {
		Secret string `json:"client_secret"`
	}
	if err := json.Unmarshal(printed, &created); err != nil {
		return nil, err
	}
	l.secret = created.Secret
	return l, nil
}

func (l *latchkey) dataDir() string { return filepath.Join(l.dir, string(l.engine)+"-data") }

func (l *latchkey) serve(ctx context.Context, extra ...string) (server, error) {
	env := slices.Concat(l.settings, l.env, extra, []string{"CPU_PROFILE=" + l.profileFile()})
	p, err := startServer(ctx, l.address, "/readyz", env, l.latchkeyProgram(), "serve")
	return server{p, latchkeyName, l.db}, err
}

// duringSetUp runs work against a process whose logins are cheap.
func (l *latchkey) duringSetUp(ctx context.Context, work func() error) error {
	s, err := l.serve(ctx, "BCRYPT_ROUNDS=4", "LATCHKEY_RATE_LOGIN=off", "LATCHKEY_RATE_ACCOUNT=off")
	if err != nil {
		return err
	}
	defer s.stop()
	if err := work(); err != nil {
		return fmt.Errorf("setting Latchkey up: %w", err)
	}
	return nil
}

func loginRequest(email string) []byte {
	return request(http.MethodPost, "/api/auth/login", asJSON,
		fmt.Sprintf(`{"email":%q,"password":%q}`, email, password))
}

// sessions is what can be asked with some users' first-party tokens.
type sessions struct {
	introspections, profiles, forwards []reading
	refreshTokens                      [][]byte
}

// logIn opens a session for each of count users, spread evenly over all.
func (l *latchkey) logIn(ctx context.Context, count int) (sessions, error) {
	log.Println("logging in", count, "users")
	userOf := func(n int) int { return 1 + n*l.users/count }
	logins := make([][]byte, count)
	for n := range logins {
		logins[n] = loginRequest(email(userOf(n)))
	}
	held := sessions{make([]reading, count), make([]reading, count), make([]reading, count), make([][]byte, count)}
	return held, issuing(l.address, logins, func(n int, body []byte) {
		token := string(accessToken.in(body))
		held.introspections[n] = introspection(introspectPath, asClient(l.secret), token, strconv.Itoa(userOf(n)))
		held.profiles[n] = reading{
			request(http.MethodGet, "/api/auth/me", bearer(token), ""), [][]byte{[]byte(`"` + email(userOf(n)) + `"`)},
		}
		held.forwards[n] = forwarded("", bearer(token), userOf(n))
		held.refreshTokens[n] = bytes.Clone(refreshToken.in(body))
	}).repeat(ctx, l.connections, count)
}

// grantPasswords returns one refresh token of the OAuth client per connection.
func (l *latchkey) grantPasswords(ctx context.Context) ([][]byte, error) {
	grants := make([][]byte, l.connections)
	for n := range grants {
		form := url.Values{
			"grant_type": {"password"}, "username": {email(n + 1)}, "password": {password}, "scope": {scope},
		}
		grants[n] = request(http.MethodPost, tokenPath, asClient(l.secret), form.Encode())
	}
	return refreshTokensFrom(ctx, l.address, grants)
}
