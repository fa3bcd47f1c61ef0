package testdb

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
)

var errNoPostgres = errors.New("no Postgres: install its server programs, or set TEST_DATABASE_URL")

// shared serves every test of this process.
var shared postgresServer

// postgresServer is the Postgres in which test databases are created.
type postgresServer struct {
	once  sync.Once
	err   error
	admin *url.URL
	pool  *sql.DB
	stop  func() error // nil unless the cluster is ours
}

func (s *postgresServer) open() error {
	s.once.Do(func() {
		if s.admin, s.stop, s.err = findOrStart(); s.err == nil {
			s.pool, s.err = sql.Open("pgx", s.admin.String())
		}
	})
	return s.err
}

func findOrStart() (admin *url.URL, stop func() error, err error) {
	given := os.Getenv("TEST_DATABASE_URL")
	if given == "" {
		return startCluster()
	}
	if admin, err = url.Parse(given); err != nil || !strings.HasPrefix(admin.Scheme, "postgres") {
		return nil, nil, errors.New("TEST_DATABASE_URL must look like postgres://user:password@host:5432/database")
	}
	return admin, nil, nil
}

func (s *postgresServer) close() (err error) {
	if s.pool != nil {
		err = s.pool.Close()
	}
	if s.stop != nil {
		err = errors.Join(err, s.stop())
	}
	return err
}

func (s *postgresServer) execute(statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	_, err := s.pool.ExecContext(ctx, statement)
	return err
}

// emptyIn returns the options of CREATE DATABASE for an empty database.
func emptyIn(encoding string) string {
	options := "TEMPLATE template0 ENCODING '" + encoding + "'"
	if encoding != "UTF8" {
		options += " LOCALE 'C'" // which suits every encoding
	}
	return options
}

func (s *postgresServer) create(options string) (name, databaseURL string, err error) {
	name = "latchkey_test_" + strings.ToLower(rand.Text())
	var version int
	if s.pool.QueryRow("SHOW server_version_num").Scan(&version) == nil && version >= 15_00_00 {
		options += " STRATEGY file_copy" // It takes half the time of the default, and is what older versions do.
	}
	if err := s.execute("CREATE DATABASE " + name + " " + options); err != nil {
		return "", "", fmt.Errorf("creating a test database (the role needs CREATEDB): %w", err)
	}
	target := *s.admin
	target.Path = "/" + name
	// A dbname parameter would override the path, and connect the tests to the admin database.
	query := target.Query()
	query.Del("dbname")
	target.RawQuery = query.Encode()
	return name, target.String(), nil
}

func (s *postgresServer) drop(name string) error {
	if err := s.execute("DROP DATABASE " + name + " WITH (FORCE)"); err != nil {
		return fmt.Errorf("dropping %s: %w", name, err)
	}
	return nil
}

// execute runs one statement on a connection of its own.
func execute(database *url.URL, statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, database.String())
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}
