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
	"log"
	"net/http"
	"runtime"
	"slices"

	"golang.org/x/crypto/bcrypt"
)

// The work that is measured in this program, with no server.
const (
	bareName   = "bare"
	bareRSA    = "RS256 signature"
	bareCheck  = "ES256 verification"
	bareBcrypt = "bcrypt"
	bareCommit = "commit"
)

// measureFloor has the floor do the signatures of each chosen operation.
func (c *comparison) measureFloor(ctx context.Context) error {
	address, err := freeAddress()
	if err != nil {
		return err
	}
	p, err := c.startServer(ctx, address, "/readyz", nil, floorProgram, address)
	if err != nil {
		return err
	}
	defer p.stop()
	var done []signatures
	for _, o := range operations {
		if !c.wants(o.name) || o.name == opLogin || slices.Contains(done, o.signatures) {
			continue
		}
		done = append(done, o.signatures)
		r, err := c.measure(ctx, server{process: p, name: floorName}, o.signatures.String(), o.onFloor(address))
		if err != nil {
			return err
		}
		c.results = append(c.results, r)
	}
	return c.measureBare(ctx)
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

func (c *comparison) measureBare(ctx context.Context) error {
	digest := sha256.Sum256([]byte(password))
	rsaKey, rsaErr := rsa.GenerateKey(rand.Reader, 2048)
	curved, curvedErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	hash, hashErr := bcrypt.GenerateFromPassword([]byte(password), loginCost)
	_, tableErr := c.postgres.admin.ExecContext(ctx, "CREATE TABLE commits AS SELECT 0 AS n")
	if err := errors.Join(rsaErr, curvedErr, hashErr, tableErr); err != nil {
		return err
	}
	signature, err := ecdsa.SignASN1(rand.Reader, curved, digest[:])
	if err != nil {
		return err
	}
	for _, bare := range []struct {
		name    string
		wanted  bool
		callers int
		step    func() error
	}{
		{bareRSA, c.wants(opRefreshRS256), runtime.NumCPU(), func() error {
			_, err := rsa.SignPKCS1v15(nil, rsaKey, crypto.SHA256, digest[:])
			return err
		}},
		{bareCheck, c.wants(opIntrospectUnseen, opMeUnseen), runtime.NumCPU(), func() error {
			if !ecdsa.VerifyASN1(&curved.PublicKey, digest[:], signature) {
				return errors.New("the signature does not verify")
			}
			return nil
		}},
		{bareBcrypt, c.wants(opLogin), runtime.NumCPU(), func() error {
			return bcrypt.CompareHashAndPassword(hash, []byte(password))
		}},
		{bareCommit, true, 1, func() error {
			_, err := c.postgres.admin.ExecContext(ctx, "UPDATE commits SET n = n + $1", 1)
			return err
		}},
	} {
		if !bare.wanted {
			continue
		}
		log.Println("measuring", bareName, bare.name)
		r := result{server: bareName, operation: bare.name}
		w := workload{step: func(*conn, int) error { return bare.step() }}
		if r.timing, err = w.sustain(ctx, bare.callers, c.duration/2); err != nil {
			return err
		}
		r.alone = r.timing
		c.results = append(c.results, r)
	}
	return nil
}
