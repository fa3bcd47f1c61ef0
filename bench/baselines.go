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

// bareName is the server name in the results of work that this program does itself, without HTTP.
const bareName = "bare"

// startFloor starts the floor server, with a plan that requests each operation's signatures and verifications.
func (b *bench) startFloor(ctx context.Context) (participant, error) {
	address, err := freeAddress()
	if err != nil {
		return participant{}, err
	}
	floor := plan{}
	for _, o := range operations {
		if o.name != opLogin && o.name != opFlood {
			floor[o.name] = prepared(o.floorWorkload(address))
		}
	}
	p, err := b.startServer(ctx, address, "/readyz", nil, floorProgram, address)
	return participant{server{process: p, name: floorName}, floor}, err
}

func (s signatures) floorWorkload(address string) workload {
	path := func(s signatures) string {
		return fmt.Sprintf("/work/%d/%d/%d", s.es256, s.rs256, s.verifications)
	}
	headers := client{id: "bench", secret: "not checked"}.headers()
	first := request(http.MethodPost, path(signatures{}), headers, clientCredentialsForm)
	checked := checkedRequest{request(http.MethodPost, path(s), headers, clientCredentialsForm), [][]byte{accessToken}}
	return workload{address: address, step: func(c *conn, _ int) error {
		if s.redirected {
			if _, err := c.roundTrip(first); err != nil {
				return err
			}
		}
		return checked.send(c)
	}}
}

// bareWork returns a participant that does only the most expensive step of some operations, in this process.
// For a refresh without an ID token, that step is a single commit.
func (b *bench) bareWork(ctx context.Context) (participant, error) {
	digest := sha256.Sum256([]byte(password))
	rsaKey, rsaErr := rsa.GenerateKey(rand.Reader, 2048)
	ecdsaKey, ecdsaErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	hash, hashErr := bcrypt.GenerateFromPassword([]byte(password), loginCost)
	_, tableErr := b.postgres.admin.ExecContext(ctx, "CREATE TABLE commits AS SELECT 0 AS n")
	if err := errors.Join(rsaErr, ecdsaErr, hashErr, tableErr); err != nil {
		return participant{}, err
	}
	signature, err := ecdsa.SignASN1(rand.Reader, ecdsaKey, digest[:])
	parallel := func(connections int, step func() error) func() (workload, error) {
		return prepared(workload{connections: connections, step: func(*conn, int) error { return step() }})
	}
	verify := parallel(runtime.NumCPU(), func() error {
		if !ecdsa.VerifyASN1(&ecdsaKey.PublicKey, digest[:], signature) {
			return errors.New("the signature does not verify")
		}
		return nil
	})
	self := &process{Process: &os.Process{Pid: os.Getpid()}}
	return participant{server{process: self, name: bareName}, plan{
		opRefreshRS256: parallel(runtime.NumCPU(), func() error {
			_, err := rsa.SignPKCS1v15(nil, rsaKey, crypto.SHA256, digest[:])
			return err
		}),
		opIntrospectUnseen: verify, opMeUnseen: verify,
		opLogin: parallel(runtime.NumCPU(), func() error {
			return bcrypt.CompareHashAndPassword(hash, []byte(password))
		}),
		opRefresh: parallel(1, func() error {
			_, err := b.postgres.admin.ExecContext(ctx, "UPDATE commits SET n = n + $1", 1)
			return err
		}),
	}}, err
}
