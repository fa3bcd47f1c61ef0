package storage_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
	"github.com/latchkey/latchkey/storage/postgres"
)

func TestErrorsHoldNoValues(t *testing.T) {
	const private = "hunter2"
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		addUser(t, db, private)
		_, missing := db.Users().ByID(t.Context(), -1)
		for name, err := range map[string]error{
			"not found":   missing,
			"duplicate":   db.Users().Insert(t.Context(), newUser(private)),
			"foreign key": db.Users().Insert(t.Context(), newUser("ada", private)),
		} {
			if err == nil || strings.Contains(err.Error(), private) || errors.Is(err, storage.ErrUnavailable) {
				t.Errorf("%s: error = %v", name, err)
			}
		}
	})
	t.Run("a value that Postgres quotes", func(t *testing.T) {
		user := newUser("ada")
		user.UUID = private
		err := opened.Migrated(t, testdb.Postgres(t)).Users().Insert(t.Context(), user)
		if err == nil || strings.Contains(err.Error(), private) {
			t.Errorf("error = %v", err)
		}
	})
	t.Run("a bad URL", func(t *testing.T) {
		_, err := storage.OpenPostgres(t.Context(), postgres.Config{
			URL: "postgres://ada:" + private + "@localhost:port/db",
		}, opened.Quiet)
		wantErr(t, err, postgres.ErrBadURL)
		if strings.Contains(err.Error(), private) {
			t.Errorf("error = %v", err)
		}
	})
}

func TestWaitingInVainForSQLiteIsUnavailable(t *testing.T) {
	db := opened.Migrated(t, testdb.SQLite(t))
	must.Succeed(t, db.InTx(t.Context(), func(ctx context.Context, _ storage.Handle) error {
		must.Succeed(t, db.Ping(ctx)) // readers do not wait for the writer
		ctx, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
		defer cancel()
		wantErr(t, db.InLongTx(ctx, func(context.Context, storage.Handle) error { return nil }), storage.ErrUnavailable)
		return nil
	}))
}

func TestPostgresOutageIsUnavailable(t *testing.T) {
	database := testdb.Postgres(t)
	var cut func()
	database.URL, cut = relay(t, database.URL)
	db := opened.Migrated(t, database)

	wantErr(t, db.InTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
		must.Succeed(t, db.Ping(ctx)) // leaves an idle connection to break as well
		cut()
		_, err := tx.Users().ByID(ctx, 1)
		wantErr(t, err, storage.ErrUnavailable)
		return nil // so that the commit meets the outage too
	}), storage.ErrUnavailable)
	for range 3 {
		wantErr(t, db.Ping(t.Context()), storage.ErrUnavailable)
	}
	wantErr(t, db.Sweep(t.Context(), storage.Now()), storage.ErrUnavailable)
}

// relay returns another URL for the database, which works until cut is called.
func relay(t *testing.T, direct string) (relayed string, cut func()) {
	t.Helper()
	config, err := pgconn.ParseConfig(direct)
	must.Succeed(t, err)
	network, address := pgconn.NetworkAddress(config.Host, config.Port)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	var running sync.WaitGroup
	pipe := func(to, from net.Conn) {
		context.AfterFunc(ctx, func() { _ = from.Close() })
		running.Go(func() {
			_, _ = io.Copy(to, from)
			_ = to.Close()
		})
	}
	running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(ctx, network, address)
			if err != nil {
				_ = near.Close()
				return
			}
			pipe(near, far)
			pipe(far, near)
		}
	})
	cut = func() {
		_ = listener.Close()
		cancel()
		running.Wait()
	}
	t.Cleanup(cut)
	location := url.URL{
		Scheme: "postgres", User: url.UserPassword(config.User, config.Password),
		Host: listener.Addr().String(), Path: "/" + config.Database,
	}
	return location.String(), cut
}
