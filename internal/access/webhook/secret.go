package webhook

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const secretPrefix = "whsec_"

var errBadSecret = refusal.New(refusal.Invalid,
	"The secret must be whsec_ and the base64 of 24 to 64 random bytes, as from `openssl rand -base64 32`")

// NewSecret returns a random signing secret.
func NewSecret() string {
	var key [32]byte
	_, _ = rand.Read(key[:]) // never fails: the runtime ends the program instead
	return secretPrefix + base64.StdEncoding.EncodeToString(key[:])
}

// SecretProblem says why a text cannot be a signing secret, or returns "". An empty text asks for a generated secret.
func SecretProblem(secret string) string {
	if _, err := decodeSecret(secret); err != nil && secret != "" {
		return err.Error()
	}
	return ""
}

// decodeSecret decodes a secret. The prefix whsec_ is optional, as it is in the libraries that receivers use.
func decodeSecret(secret string) ([]byte, error) {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, secretPrefix))
	if err != nil || len(key) < 24 || len(key) > 64 {
		return nil, errBadSecret
	}
	return key, nil
}

// Signer signs the requests of one webhook or hook, as Standard Webhooks does.
type Signer struct {
	Vault *keys.Vault
	Keys  *storage.SigningKeys
	// Owner binds the sealed keys to their webhook or hook.
	Owner string
}

func signerOf(vault *keys.Vault, hook *storage.Webhook) Signer {
	return Signer{vault, &hook.SigningKeys, "secret of the webhook " + hook.ID}
}

// HasSecret reports whether the secret is a webhook's current one.
func (r *Registry) HasSecret(hook *storage.Webhook, secret string) bool {
	return signerOf(r.Vault, hook).HasSecret(secret)
}

// HasSecret reports whether the secret is the current one.
func (s Signer) HasSecret(secret string) bool {
	key, err := decodeSecret(secret)
	current, openErr := s.Vault.Open(s.Keys.Sealed, s.Owner)
	return err == nil && openErr == nil && hmac.Equal(current, key)
}

// ReplaceSecret seals a new secret into the keys. If that is the current secret, it changes nothing and returns false.
func (s Signer) ReplaceSecret(secret string, overlap time.Duration) (bool, error) {
	key, err := decodeSecret(secret)
	if err != nil || s.HasSecret(secret) {
		return false, err
	}
	replaced := storage.SigningKeys{Sealed: s.Vault.Seal(key, s.Owner)}
	if overlap > 0 && s.Keys.Sealed != nil {
		replaced.OldSealed, replaced.OldUntil = s.Keys.Sealed, storage.Now().Add(overlap)
	}
	*s.Keys = replaced
	return true, nil
}

func replaceKey(vault *keys.Vault, hook *storage.Webhook, secret string, overlap time.Duration) (bool, error) {
	replaced, err := signerOf(vault, hook).ReplaceSecret(secret, overlap)
	if replaced {
		hook.SecretRotatedAt = 0
	}
	return replaced, err
}

// NewRequest returns a POST of a JSON message. It has one signature for each secret in use.
func (s Signer) NewRequest(ctx context.Context, url, messageID, payload string) (*http.Request, error) {
	inUse := [][]byte{s.Keys.Sealed}
	if s.Keys.OldUntil > storage.Now() {
		inUse = append(inUse, s.Keys.OldSealed)
	}
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	var signatures []string
	for _, sealed := range inUse {
		key, err := s.Vault.Open(sealed, s.Owner)
		if err != nil {
			return nil, err
		}
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(messageID + "." + timestamp + "." + payload))
		signatures = append(signatures, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(payload))
	if err != nil {
		return nil, fetch.WithoutURL(err)
	}
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "User-Agent": {"Latchkey"}, "Webhook-Id": {messageID},
		"Webhook-Timestamp": {timestamp}, "Webhook-Signature": {strings.Join(signatures, " ")},
	}
	return request, nil
}
