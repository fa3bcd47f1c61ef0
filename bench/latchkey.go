package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

const password = "a benchmark password"

type engine string

const (
	onPostgres engine = "Postgres"
	onSQLite   engine = "SQLite"
)

// latchkey is one installation of Latchkey: its settings, and a database with clients and users.
type latchkey struct {
	*bench
	engine   engine
	db       *sql.DB // nil on SQLite
	address  string
	settings []string
	users    int
	// service uses the client_credentials grant and introspection. The other two are web clients.
	service, es256Client, rs256Client client
	// keyAPI accepts API keys. It is created when an operation needs it.
	keyAPI client
}

func (b *bench) installLatchkey(ctx context.Context, on engine, users int) (l *latchkey, err error) {
	l = &latchkey{bench: b, engine: on, users: users}
	if l.address, err = freeAddress(); err != nil {
		return nil, err
	}
	issuer := "http://" + l.address
	l.settings = []string{
		"LATCHKEY_ISSUER=" + issuer, "LATCHKEY_DATA_DIR=" + l.dataDir(), "LATCHKEY_SECRET=" + rand.Text() + rand.Text(),
	}
	if on == onPostgres {
		l.settings = append(l.settings, "DATABASE_URL="+b.postgres.url(latchkeyName))
		if l.db, err = b.postgres.create(ctx, latchkeyName); err != nil {
			return nil, err
		}
	}
	create := func(id string, idToken algorithm, flags ...string) (created client) {
		if err == nil {
			created, err = l.createClient(ctx, id, flags)
		}
		created.idToken = idToken
		return created
	}
	web := func(alg algorithm) client {
		return create("web-"+strings.ToLower(string(alg)), alg, "--type", "web", "--redirect-uri", callbackURL,
			"--id-token-alg", string(alg), "--scope", "openid,"+strings.ReplaceAll(appScope, " ", ","))
	}
	// Having the issuer as its audience lets the client introspect first-party tokens.
	l.service = create("service", "", "--type", "service", "--scope", scope, "--audience", issuer)
	l.es256Client, l.rs256Client = web(es256), web(rs256)
	create(proxiedClient, "", "--type", "proxy", "--redirect-uri", "https://"+proxiedHost)
	if err != nil {
		return nil, err
	}
	return l, l.addUsers(ctx)
}

func (l *latchkey) createClient(ctx context.Context, id string, flags []string) (client, error) {
	printed, err := runCommand(ctx, l.settings,
		append([]string{l.latchkeyProgram(), "client", "create", "--json", "--id", id}, flags...)...)
	if err != nil {
		return client{}, err
	}
	var created struct {
		Secret string `json:"client_secret"`
	}
	err = json.Unmarshal(printed, &created)
	return client{id: id, secret: created.Secret}, err
}

func (l *latchkey) dataDir() string { return filepath.Join(l.dir, string(l.engine)+"-data") }

func (l *latchkey) serve(ctx context.Context, address string, extra ...string) (server, error) {
	env := slices.Concat(l.settings, l.env, extra,
		[]string{"LATCHKEY_ADDR=" + address, "CPU_PROFILE=" + l.profileFile()})
	p, err := l.startServer(ctx, address, "/readyz", env, l.latchkeyProgram(), "serve")
	return server{
		process: p, latchkey: l, name: latchkeyName, db: l.db, cluster: l.postgres, profileFile: l.profileFile(),
	}, err
}

// withSetupServer runs work against a temporary Latchkey process with cheap bcrypt and no login rate limits.
func (l *latchkey) withSetupServer(ctx context.Context, work func() error) error {
	s, err := l.serve(ctx, l.address, "BCRYPT_ROUNDS=4", "LATCHKEY_RATE_LOGIN=off", "LATCHKEY_RATE_ACCOUNT=off")
	if err != nil {
		return err
	}
	defer s.stop()
	if err := work(); err != nil {
		return fmt.Errorf("setting Latchkey up: %w%s", err, s.recentErrors())
	}
	return nil
}
