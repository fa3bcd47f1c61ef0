// Floor is a minimal token endpoint, which gives the benchmark an upper limit for each rate. It reads a form, and makes
// and verifies as many signatures as the URL path specifies. Its argument is the listen address.
package main

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"strconv"
	"time"
)

var (
	encode = base64.RawURLEncoding.EncodeToString
	header = encode([]byte(`{"alg":"ES256","typ":"at+jwt"}`))
)

type floor struct {
	ecdsaKey *ecdsa.PrivateKey
	rsaKey   *rsa.PrivateKey
	// signature is a signature of digest. Each requested verification checks this pair.
	digest    [sha256.Size]byte
	signature []byte
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: floor ADDRESS")
	}
	var f floor
	var err error
	if f.ecdsaKey, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		log.Fatal(err)
	}
	if f.rsaKey, err = rsa.GenerateKey(rand.Reader, 2048); err != nil {
		log.Fatal(err)
	}
	f.digest = sha256.Sum256([]byte(header))
	if f.signature, err = ecdsa.SignASN1(rand.Reader, f.ecdsaKey, f.digest[:]); err != nil {
		log.Fatal(err)
	}
	http.HandleFunc("GET /readyz", func(http.ResponseWriter, *http.Request) {})
	http.HandleFunc("POST /work/{es256}/{rs256}/{checks}", func(w http.ResponseWriter, r *http.Request) {
		token, err := f.work(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"%s","token_type":"bearer","expires_in":900}`, token)
	})
	log.Fatal(http.ListenAndServe(os.Args[1], nil))
}

func (f *floor) work(r *http.Request) (token string, err error) {
	count := func(name string) int {
		n, _ := strconv.Atoi(r.PathValue(name))
		return n
	}
	client, _, _ := r.BasicAuth()
	token = header + "." + encode(fmt.Appendf(nil, `{"sub":%q,"scope":%q,"jti":%q,"exp":%d}`,
		client, r.PostFormValue("scope"), rand.Text(), time.Now().Unix()+900))
	digest := sha256.Sum256([]byte(token))
	for range count("checks") {
		if !ecdsa.VerifyASN1(&f.ecdsaKey.PublicKey, f.digest[:], f.signature) {
			return "", errors.New("the signature does not verify")
		}
	}
	for range count("es256") {
		r, s, err := ecdsa.Sign(rand.Reader, f.ecdsaKey, digest[:])
		if err != nil {
			return "", err
		}
		token += "." + encode(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
	}
	for range count("rs256") {
		signature, err := rsa.SignPKCS1v15(nil, f.rsaKey, crypto.SHA256, digest[:])
		if err != nil {
			return "", err
		}
		token += "." + encode(signature)
	}
	return token, nil
}
