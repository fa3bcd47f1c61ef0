package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"sync"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/storage"
)

type Algorithm = jose.SignatureAlgorithm

const (
	ES256 = jose.ES256
	RS256 = jose.RS256
	HS256 = jose.HS256
)

// Key is an unsealed key.
type Key struct {
	ID        string
	Algorithm Algorithm

	signWith, verifyWith any
	signers              sync.Map // maps a typ header to its *typedSigner
}

// Shared returns an HS256 key for a secret that other services also hold. The key has no ID and is not in the ring.
func Shared(secret string) *Key {
	return &Key{Algorithm: HS256, signWith: []byte(secret), verifyWith: []byte(secret)}
}

// Verify returns the payload of a compact JWS that has the given typ and was signed by this key.
func (k *Key) Verify(token, typ string) ([]byte, error) {
	payload, _, err := verify(token, typ, []Algorithm{k.Algorithm}, func(string) *Key { return k })
	return payload, err
}

// Sign returns the payload as a compact JWS with the given typ header.
func (k *Key) Sign(typ string, payload []byte) (string, error) {
	cached, _ := k.signers.Load(typ)
	known, ok := cached.(*typedSigner)
	if !ok {
		return k.signUncached(typ, payload)
	}
	signed, err := known.Sign(payload)
	if err != nil {
		return "", fmt.Errorf("sign with key %s: %w", k.ID, err)
	}
	return compact(known.header, payload, signed.Signatures[0].Signature), nil
}

func compact(header string, payload, signature []byte) string {
	var buffer [2048]byte // avoids a heap allocation
	text := base64.RawURLEncoding.AppendEncode(append(append(buffer[:0], header...), '.'), payload)
	return string(base64.RawURLEncoding.AppendEncode(append(text, '.'), signature))
}

// typedSigner caches the encoded header, which is the same in every token of one key and typ.
type typedSigner struct {
	jose.Signer
	header string
}

func (k *Key) signUncached(typ string, payload []byte) (string, error) {
	options := new(jose.SignerOptions).WithType(jose.ContentType(typ))
	if k.ID != "" {
		options.WithHeader("kid", k.ID)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: k.Algorithm, Key: k.signWith}, options)
	if err != nil {
		return "", fmt.Errorf("prepare key %s: %w", k.ID, err)
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", fmt.Errorf("sign with key %s: %w", k.ID, err)
	}
	text, err := signed.CompactSerialize()
	if err == nil {
		header, _, _ := strings.Cut(text, ".")
		k.signers.Store(typ, &typedSigner{signer, strings.Clone(header)})
	}
	return text, err
}

// generate returns the unsaved row of a new, sealed key.
func generate(vault *Vault, algorithm Algorithm) (*storage.Key, error) {
	material, err := newMaterial(algorithm)
	if err != nil {
		return nil, fmt.Errorf("generate a %s key: %w", algorithm, err)
	}
	// The kid is hex because operators pass it as a command argument, which must not start with "-".
	row := &storage.Key{ID: hex.EncodeToString(randomBytes(8)), Algorithm: string(algorithm)}
	row.Sealed = vault.Seal(material, keyLabel(row))
	return row, nil
}

func newMaterial(algorithm Algorithm) ([]byte, error) {
	var private crypto.Signer
	var err error
	switch algorithm {
	case HS256:
		return randomBytes(32), nil
	case ES256:
		private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case RS256:
		private, err = rsa.GenerateKey(rand.Reader, 2048)
	default:
		err = jose.ErrUnsupportedAlgorithm
	}
	if err != nil {
		return nil, err
	}
	return x509.MarshalPKCS8PrivateKey(private)
}

func unseal(vault *Vault, row *storage.Key) (*Key, error) {
	material, err := vault.Open(row.Sealed, keyLabel(row))
	if err != nil {
		return nil, err
	}
	return newKey(row.ID, Algorithm(row.Algorithm), material)
}

func newKey(id string, algorithm Algorithm, material []byte) (*Key, error) {
	key := &Key{ID: id, Algorithm: algorithm, signWith: material, verifyWith: material}
	if key.Algorithm == HS256 {
		return key, nil
	}
	parsed, err := x509.ParsePKCS8PrivateKey(material)
	private, ok := parsed.(crypto.Signer)
	if err != nil || !ok {
		return nil, fmt.Errorf("key %s is not a signing key", id)
	}
	key.signWith, key.verifyWith = private, private.Public()
	switch private := private.(type) {
	case *ecdsa.PrivateKey:
		key.signWith = es256Signer{private}
	case *rsa.PrivateKey:
		if err := key.useRSA(private); err != nil {
			return nil, fmt.Errorf("prepare key %s: %w", id, err)
		}
	}
	return key, nil
}

func keyLabel(row *storage.Key) string { return row.Algorithm + " key " + row.ID }
