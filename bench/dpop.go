package main

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"time"
)

// dpopWorkload sends client_credentials requests, each with a new DPoP proof.
// The proofs are signed in advance, because signing them is the client's work and must not be measured.
func (l *latchkey) dpopWorkload(ctx context.Context) (workload, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return workload{}, err
	}
	point, err := key.PublicKey.Bytes()
	if err != nil {
		return workload{}, err
	}
	encode := base64.RawURLEncoding.EncodeToString
	header := encode(fmt.Appendf(nil, `{"typ":"dpop+jwt","alg":"ES256","jwk":{"kty":"EC","crv":"P-256","x":%q,"y":%q}}`,
		encode(point[1:33]), encode(point[33:])))
	requests := make([][]byte, unseenRounds*l.tokens)
	sign := workload{step: func(_ *conn, n int) error {
		text := header + "." + encode(fmt.Appendf(nil, `{"jti":%q,"htm":"POST","htu":"http://%s%s","iat":%d}`,
			rand.Text(), l.address, tokenPath, time.Now().Unix()))
		digest := sha256.Sum256([]byte(text))
		r, s, err := ecdsa.Sign(rand.Reader, key, digest[:])
		if err != nil {
			return err
		}
		signature := encode(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
		requests[n] = request(http.MethodPost, tokenPath, l.service.headers()+"DPoP: "+text+"."+signature+"\r\n",
			clientCredentialsForm)
		return nil
	}}
	if err := sign.repeat(ctx, runtime.NumCPU(), len(requests)); err != nil {
		return workload{}, err
	}
	return singleUse(l.address, len(requests), func(c *conn, n int) error {
		body, err := c.roundTrip(requests[n])
		if err != nil {
			return err
		}
		if !bytes.Contains(body, []byte(`"token_type":"DPoP"`)) {
			return errors.New("the token is not bound")
		}
		return checkIssued(body, "")
	}), nil
}
