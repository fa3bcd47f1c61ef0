package doctor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/internal/platform/proxycheck"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// slowCommit is far slower than any local disk. A commit this slow would delay every refresh.
const slowCommit = time.Second

// checkDatabase tests writes by storing a token for the echo route. It returns that token, or "" on failure, and
// reports whether the schema version is this binary's.
func checkDatabase(ctx context.Context, c check, cfg *config.Config, db *storage.DB) (token string, current bool) {
	schema, err := db.SchemaVersions(ctx)
	switch {
	case err != nil:
		c.add(Fail, err.Error(), "Use the server's own binary and settings.")
		return "", false
	case schema.From == 0:
		c.add(Fail, "The database has no Latchkey tables.",
			"Check DATABASE_URL and LATCHKEY_DB_SCHEMA, or run `latchkey migrate`.")
		return "", false
	case schema.From < schema.To:
		c.add(Warn, fmt.Sprintf("Its schema is %d and this binary's is %d, so admins and clients were not checked.",
			schema.From, schema.To), "Take a backup, and run `latchkey migrate`.")
	}
	checkSecret(ctx, c, cfg, db)
	start := time.Now()
	if token, err = (proxycheck.Tokens{DB: db}).Issue(ctx); err != nil {
		c.add(Fail, "A test write failed: "+err.Error(), writeFix(cfg, err, time.Since(start)))
		return "", false
	}
	took := time.Since(start).Round(time.Millisecond)
	if took > slowCommit {
		c.add(Warn, fmt.Sprintf("A write took %s.", took), "Check its load, and keep it near the server.")
	}
	// A small write can succeed on a full disk, because the database's files have some room left in them.
	start = time.Now()
	if err := db.CheckDisk(ctx); err != nil {
		c.add(Fail, "A larger test write failed: "+err.Error(), writeFix(cfg, err, time.Since(start)))
	}
	c.okIfNoFindings("The schema version is %d, a write takes %s, and the keys unseal.", schema.From, took)
	return token, schema.From == schema.To
}

func checkSecret(ctx context.Context, c check, cfg *config.Config, db *storage.DB) {
	sealing, err := db.SealingKeys().All(ctx)
	if err != nil {
		c.queryFailed(err)
		return
	}
	if len(sealing) == 0 {
		c.add(Warn, "No server has run on this database yet.", "Start `latchkey serve` with these settings.")
		return
	}
	secret, err := cfg.SealingSecret(true)
	if err == nil {
		_, err = keys.OpenVault(ctx, db, secret)
	}
	if err != nil && cfg.PreviousSecret != "" {
		_, err = keys.OpenVault(ctx, db, cfg.PreviousSecret)
	}
	if err != nil {
		c.add(Fail, "Its keys do not open ("+err.Error()+").",
			"Set LATCHKEY_SECRET to the secret that the database was set up with.")
	}
}

func checkQueue(ctx context.Context, c check, db *storage.DB) {
	hooks, _ := db.Webhooks().All(ctx) // An older schema lacks the table. Other errors recur in the next query.
	for _, hook := range hooks {
		if hook.Disabled {
			c.add(Warn, "The webhook "+hook.ID+" is disabled, and misses events.",
				"Run `latchkey webhook edit "+hook.ID+" --disabled=false` and `latchkey webhook retry "+hook.ID+"`.")
		}
	}
	switch retried, err := db.Outbox().CountRetried(ctx, 1000); {
	case err != nil:
		c.queryFailed(err)
	case retried > 0:
		c.add(Warn, fmt.Sprintf("Mails, webhooks or logouts keep failing: %d are waiting.", retried),
			"The server's log names each failed delivery and its reason.")
	default:
		c.ok("No mail, webhook or logout keeps failing.")
	}
}

// writeFix returns the advice for a failed write. A slow failure suggests a timeout, and a quick one a rejection.
func writeFix(cfg *config.Config, err error, waited time.Duration) string {
	switch {
	case errors.As(err, new(*storage.DiskError)):
		return diskFix(cfg)
	case cfg.OnSQLite() && waited > slowCommit:
		return "Look for another process that holds the write lock, such as an import."
	case cfg.OnSQLite():
		return "Check that this account can write to " + cfg.DataDir + " and to the files in it."
	case waited > slowCommit:
		return "Check its load and locks. With synchronous_standby_names set, a standby must be up."
	}
	return "Point DATABASE_URL at the primary."
}

func openFix(cfg *config.Config, err error) string {
	if errors.As(err, new(*storage.DiskError)) {
		return diskFix(cfg)
	}
	return "Run this with the server's settings. A new install needs `latchkey serve` first."
}

func diskFix(cfg *config.Config) string {
	disk := "Postgres's disk"
	if cfg.OnSQLite() {
		disk = "the disk that holds " + cfg.DataDir
	}
	return "Check the free space, quota and permissions on " + disk + ", and look for errors in the system's log."
}
