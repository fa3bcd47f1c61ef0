package main

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"os"
	"runtime"

	"golang.org/x/crypto/bcrypt"
)

// bareName stands for work that is done in this program, with no server.
const bareName = "bare"

// startFloor has the floor do the signatures of each operation.
func (b *bench) startFloor(ctx context.Context) (entrant, error) {
	address, err := freeAddress()
	if err != nil {
		return entrant{}, err
	}
	floor := plan{}
	for _, o := range operations {
		if o.name != opLogin && o.name != opFlood {
			floor[o.name] = prepared(o.onFloor(address))
		}
	}
	p, err := b.startServer(ctx, address, "/readyz", nil, floorProgram, address)
	return entrant{server{process: p, name: floorName}, floor}, err
}

func (s signatures) onFloor(address string) workload {
	path := func(s signatures) string {
		return fmt.Sprintf("/work/%d/%d/%d", s.es256, s.rs256, s.verifications)
	}
	headers := app{id: "bench", secret: "not checked"}.headers()
	first := request(http.MethodPost, path(signatures{}), headers, clientCredentialsForm)
	ask := reading{request(http.MethodPost, path(s), headers, clientCredentialsForm), [][]byte{accessToken}}
	return workload{address: address, step: func(c *conn, _ int) error {
		if s.redirected {
			if _, err := c.exchange(first); err != nil {
				return err
			}
		}
		return ask.ask(c)
	}}
}

// bareWork is the one costly step of some operations. For a plain refresh that is a lone commit.
func (b *bench) bareWork(ctx context.Context) (entrant, error) {
	digest := sha256.Sum256([]byte(password))
	rsaKey, rsaErr := rsa.GenerateKey(rand.Reader, 2048)
	curved, curvedErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	hash, hashErr := bcrypt.GenerateFromPassword([]byte(password), loginCost)
	_, tableErr := b.postgres.admin.ExecContext(ctx, "CREATE TABLE commits AS SELECT 0 AS n")
	if err := errors.Join(rsaErr, curvedErr, hashErr, tableErr); err != nil {
		return entrant{}, err
	}
	signature, err := ecdsa.SignASN1(rand.Reader, curved, digest[:])
	by := func(callers int, step func() error) func() (workload, error) {
		return prepared(workload{callers: callers, step: func(*conn, int) error { return step() }})
	}
	verify := by(runtime.NumCPU(), func() error {
		if !ecdsa.VerifyASN1(&curved.PublicKey, digest[:], signature) {
			return errors.New("the signature does not verify")
		}
		return nil
	})
	self := &process{Process: &os.Process{Pid: os.Getpid()}}
	return entrant{server{process: self, name: bareName}, plan{
		opRefreshRS256: by(runtime.NumCPU(), func() error {
			_, err := rsa.SignPKCS1v15(nil, rsaKey, crypto.SHA256, digest[:])
			return err
		}),
		opIntrospectUnseen: verify, opMeUnseen: verify,
		opLogin: by(runtime.NumCPU(), func() error { return bcrypt.CompareHashAndPassword(hash, []byte(password)) }),
		opRefresh: by(1, func() error {
			_, err := b.postgres.admin.ExecContext(ctx, "UPDATE commits SET n = n + $1", 1)
			return err
		}),
	}}, err
}
