// Floor is the least that a token endpoint can do: it reads a form and answers
// with one ES256 signature. Its argument is the address to listen on.
package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"
)

var encode = base64.RawURLEncoding.EncodeToString

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: floor ADDRESS")
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	header := encode([]byte(`{"alg":"ES256","typ":"at+jwt"}`))
	http.HandleFunc("GET /readyz", func(http.ResponseWriter, *http.Request) {})
	http.HandleFunc("POST /oauth2/token", func(w http.ResponseWriter, r *http.Request) {
		client, _, _ := r.BasicAuth()
		claims := fmt.Appendf(nil, `{"sub":%q,"scope":%q,"jti":%q,"exp":%d}`,
			client, r.PostFormValue("scope"), rand.Text(), time.Now().Unix()+900)
		signed := header + "." + encode(claims)
		signature, err := sign(key, signed)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"%s.%s","token_type":"bearer","expires_in":900}`, signed, signature)
	})
	log.Fatal(http.ListenAndServe(os.Args[1], nil))
}

func sign(key *ecdsa.PrivateKey, text string) (string, error) {
	digest := sha256.Sum256([]byte(text))
	r, s, err := ecdsa.Sign(rand.Reader, key, digest[:])
	if err != nil {
		return "", err
	}
	var signature [64]byte
	r.FillBytes(signature[:32])
	s.FillBytes(signature[32:])
	return encode(signature[:]), nil
}
