package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	_ "github.com/jackc/pgx/v5/stdlib" // registers the driver
)

// postgres is a temporary Postgres cluster with fsync on.
type postgres struct {
	*process
	address, password string
	admin             *sql.DB
}

func startPostgres(ctx context.Context, dir string, settings []string) (*postgres, error) {
	programs, err := postgresPrograms()
	if err != nil {
		return nil, err
	}
	owner, err := postgresOwner()
	if err != nil {
		return nil, err
	}
	p := &postgres{password: rand.Text()}
	data, err := p.initialise(ctx, programs, dir, owner)
	if err != nil {
		return nil, err
	}
	if p.address, err = freeAddress(); err != nil {
		return nil, err
	}
	if p.admin, err = sql.Open("pgx", p.url("postgres")); err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(p.address)
	command := []string{
		filepath.Join(programs, "postgres"), "-D", data, "-h", host, "-p", port, "--unix_socket_directories=",
		"--fsync=on", "--log_min_messages=panic",
		"--max_wal_size=4GB", // Avoids a checkpoint, which would slow whichever server is under load.
	}
	for _, setting := range settings {
		command = append(command, "-c", setting)
	}
	p.process, err = launchOptions{
		command: command, owner: owner, stopSignal: "QUIT", ready: p.admin.PingContext, logDir: dir,
	}.start(ctx)
	return p, err
}

func (p *postgres) initialise(
	ctx context.Context, programs, dir string, owner *syscall.Credential,
) (data string, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return "", err
	}
	data, passwordFile := filepath.Join(dir, "postgres"), filepath.Join(dir, "password")
	if err := os.WriteFile(passwordFile, []byte(p.password), 0o600); err != nil {
		return "", err
	}
	if owner != nil {
		for _, path := range []string{passwordFile, dir} {
			if err := os.Chown(path, int(owner.Uid), int(owner.Gid)); err != nil {
				return "", err
			}
		}
	}
	cmd := exec.CommandContext(ctx, filepath.Join(programs, "initdb"), "-D", data, "-U", "bench",
		"--pwfile", passwordFile, "--auth", "scram-sha-256", "-E", "UTF8", "--locale", "C", "--no-sync")
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Credential: owner}
	if printed, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("initdb: %w\n%s", err, printed)
	}
	return data, nil
}

func (p *postgres) url(database string) string {
	return fmt.Sprintf("postgres://bench:%s@%s/%s?sslmode=disable", p.password, p.address, database)
}

func (p *postgres) create(ctx context.Context, database string) (*sql.DB, error) {
	if _, err := p.admin.ExecContext(ctx, "CREATE DATABASE "+database); err != nil {
		return nil, err
	}
	return sql.Open("pgx", p.url(database)+"&search_path=latchkey,public")
}

func postgresPrograms() (string, error) {
	if initdb, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(initdb), nil
	}
	for _, pattern := range []string{"/usr/lib/postgresql/*/bin/initdb", "/usr/pgsql-*/bin/initdb"} {
		if found, _ := filepath.Glob(pattern); len(found) > 0 {
			return filepath.Dir(found[len(found)-1]), nil
		}
	}
	return "", errors.New("no Postgres: install its server programs, or put initdb on PATH")
}

// postgresOwner returns the account to run Postgres as, or nil for our own. Postgres refuses to run as root.
func postgresOwner() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	account, err := user.Lookup("postgres")
	if err != nil {
		if account, err = user.Lookup("nobody"); err != nil {
			return nil, err
		}
	}
	uid, uidErr := strconv.ParseUint(account.Uid, 10, 32)
	gid, gidErr := strconv.ParseUint(account.Gid, 10, 32)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, errors.Join(uidErr, gidErr)
}
