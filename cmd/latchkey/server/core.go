// Package server wires the parts together, runs the background jobs, and
// starts and stops the HTTP server.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/storage"
	"github.com/latchkey/latchkey/storage/migrate"
	"github.com/latchkey/latchkey/storage/postgres"
)

// Core holds the database and the services that need no key. Most commands need nothing more.
type Core struct {
	Config  *config.Config
	Log     *slog.Logger
	Metrics *metrics.Metrics
	DB      *storage.DB
	// Schema holds the schema versions before and after Open's migration.
	Schema migrate.Versions

	Accounts      *account.Manager
	Roles         *role.Manager
	Orgs          *org.Service
	Clients       *client.Registry
	Registrations registration.Store
	Journal       *diagnosis.Journal
	SCIM          *provisioning.Registry
	// Upstreams and Webhooks have no vault, so they can neither store a secret nor run a test.
	Upstreams *upstream.Registry
	Webhooks  *webhook.Registry
}

// Open connects to the database and brings its schema up to date.
func Open(ctx context.Context, cfg *config.Config, log *slog.Logger) (*Core, error) {
	db, err := connect(ctx, cfg, log)
	if err != nil {
		return nil, err
	}
	return newCore(ctx, cfg, log, db)
}

// OpenWithoutCreating is Open for a dry run. If the database does not exist yet, it uses an empty one in memory.
func OpenWithoutCreating(ctx context.Context, cfg *config.Config, log *slog.Logger) (*Core, error) {
	if _, err := os.Stat(sqlitePath(cfg)); !cfg.OnSQLite() || !errors.Is(err, os.ErrNotExist) {
		db, err := connect(ctx, cfg, log)
		if err != nil {
			return nil, err
		}
		schema, err := db.SchemaVersions(ctx)
		if err == nil && schema.From > 0 {
			return newCore(ctx, cfg, log, db)
		}
		if err := errors.Join(err, db.Close()); err != nil {
			return nil, err
		}
	}
	db, err := storage.OpenMemory()
	if err != nil {
		return nil, err
	}
	return newCore(ctx, cfg, slog.New(slog.DiscardHandler), db)
}

// newCore migrates the database, and closes it if that fails.
func newCore(ctx context.Context, cfg *config.Config, log *slog.Logger, db *storage.DB) (*Core, error) {
	schema, err := db.Migrate(ctx, log)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	m, clients := metrics.New(), client.NewRegistry(db)
	accounts := &account.Manager{
		DB: db, Metrics: m, Hasher: password.NewHasher(int(cfg.BcryptRounds), runtime.GOMAXPROCS(0), m),
		DefaultRole: cfg.DefaultRole, ScreenAllPasswords: cfg.PasswordCheck == "all",
		SaveOrgRoles: org.SaveMappedRoles,
	}
	upstreams := &upstream.Registry{DB: db, Accounts: accounts, FetchAllow: cfg.FetchAllow}
	return &Core{
		Config: cfg, Log: log, Metrics: m, DB: db, Schema: schema, Accounts: accounts,
		Roles: &role.Manager{DB: db, DefaultRole: cfg.DefaultRole}, Clients: clients,
		Orgs:          &org.Service{DB: db, UpdateUpstreams: upstreams.UpdateForOrg},
		Journal:       diagnosis.NewJournal(db, clients, log),
		Registrations: registration.Store{DB: db, Clients: clients, Schemes: cfg.ClientSchemes},
		Upstreams:     upstreams, Webhooks: &webhook.Registry{DB: db},
		SCIM: &provisioning.Registry{DB: db, Accounts: accounts},
	}, nil
}

// Previewer returns a service that builds a client's claims without issuing a token, and so needs no keys.
func (c *Core) Previewer() diagnosis.Previewer {
	return diagnosis.Previewer{
		Issuer: c.Config.PublicURL(), Audience: c.Config.Audience,
		Sessions: c.policyChecker(),
	}
}

// policyChecker returns a session service that can check the access policy, but issue nothing.
func (c *Core) policyChecker() *session.Service {
	return &session.Service{
		DB: c.DB, Roles: &c.Accounts.Roles, RequireVerifiedEmail: c.Config.EmailVerification == "required",
	}
}

// APIKeys returns the service with which commands manage API keys.
func (c *Core) APIKeys() *apikey.Service {
	sessions := c.policyChecker()
	sessions.MFA = session.MFAMode(c.Config.MFA)
	return &apikey.Service{DB: c.DB, Clients: c.Clients, Sessions: sessions, Accounts: c.Accounts}
}

func (c *Core) Close() error { return c.DB.Close() }

func connect(ctx context.Context, cfg *config.Config, log *slog.Logger) (*storage.DB, error) {
	if !cfg.OnSQLite() {
		db, err := storage.OpenPostgres(ctx, postgres.Config{
			URL: cfg.DatabaseURL, MaxConns: int(cfg.DBMaxConns), Pooled: cfg.DBPooler == "on", Schema: cfg.DBSchema,
		}, log)
		if errors.Is(err, postgres.ErrBadURL) {
			return nil, errors.New("DATABASE_URL cannot be parsed: " +
				"write postgres://user:password@host:5432/database, with special characters percent-encoded")
		}
		if errors.Is(err, storage.ErrUnavailable) {
			return nil, fmt.Errorf("%w; check DATABASE_URL, and that it leads to a running primary", err)
		}
		return db, err
	}
	err := os.MkdirAll(cfg.DataDir, 0o700)
	if err == nil {
		var db *storage.DB
		if db, err = storage.OpenSQLite(ctx, sqlitePath(cfg), int(cfg.DBMaxConns)); err == nil {
			return db, nil
		}
	}
	return nil, fmt.Errorf("%w; set LATCHKEY_DATA_DIR to a folder that Latchkey can write to", err)
}

func sqlitePath(cfg *config.Config) string { return filepath.Join(cfg.DataDir, "latchkey.db") }

// OpenExisting connects to an existing database without migrating it.
func OpenExisting(ctx context.Context, cfg *config.Config) (*storage.DB, error) {
	if _, err := os.Stat(sqlitePath(cfg)); err != nil && cfg.OnSQLite() {
		return nil, fmt.Errorf("there is no database (%w): check LATCHKEY_DATA_DIR", err)
	}
	return connect(ctx, cfg, NewLogger(cfg))
}

// Backup copies the database. It does not migrate first, because operators take backups before an upgrade.
func Backup(ctx context.Context, cfg *config.Config, path string) error {
	db, err := OpenExisting(ctx, cfg)
	if err != nil {
		return err
	}
	return errors.Join(db.Backup(ctx, path), db.Close())
}
