package testdb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

var errNoPostgres = errors.New("no Postgres: install its server programs, or set TEST_DATABASE_URL")

// shared serves every test of this process.
var shared postgresServer

// postgresServer is the Postgres in which test databases are created.
type postgresServer struct {
	once  sync.Once
	err   error
	admin *url.URL
	stop  func() error // nil unless the cluster is ours
}

func (s *postgresServer) open() error {
	s.once.Do(func() {
		given := os.Getenv("TEST_DATABASE_URL")
		if given == "" {
			s.admin, s.stop, s.err = startCluster()
			return
		}
		admin, err := url.Parse(given)
		if err != nil || !strings.HasPrefix(admin.Scheme, "postgres") {
			s.err = errors.New("TEST_DATABASE_URL must look like postgres://user:password@host:5432/database")
			return
		}
		s.admin = admin
	})
	return s.err
}

func (s *postgresServer) close() error {
	if s.stop == nil {
		return nil
	}
	return s.stop()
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
	if err := execute(s.admin, "CREATE DATABASE "+name+" "+options); err != nil {
		return "", "", fmt.Errorf("creating a test database (the role needs CREATEDB): %w", err)
	}
	target := *s.admin
	target.Path = "/" + name
	// A dbname parameter would win over the path and lead tests into the admin database.
	query := target.Query()
	query.Del("dbname")
	target.RawQuery = query.Encode()
	return name, target.String(), nil
}

func (s *postgresServer) drop(name string) error {
	if err := execute(s.admin, "DROP DATABASE "+name+" WITH (FORCE)"); err != nil {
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
