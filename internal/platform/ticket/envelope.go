package ticket

import (
	"encoding/base64"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/storage"
)

// Sealer is the key ring's vault.
type Sealer interface {
	Seal(plain []byte, label string) []byte
	Open(sealed []byte, label string) ([]byte, error)
	OpenShortLived(sealed []byte, label string) ([]byte, error)
	Digest(text string) string
}

// Envelope names a kind of sealed state that the caller carries. It needs no database row, so anonymous callers cannot
// fill a table, and each browser tab has its own state. An envelope can be reused until it expires.
type Envelope[State any] string

type sealed[State any] struct {
	State     State             `json:"state"`
	ExpiresAt storage.Timestamp `json:"expires_at"`
}

// Seal returns the state as URL-safe text.
func (e Envelope[State]) Seal(vault Sealer, state State, ttl time.Duration) (string, error) {
	plain, err := json.Marshal(sealed[State]{State: state, ExpiresAt: storage.Now().Add(ttl)})
	if err != nil {
		return "", err
	}
	return base64.RawURLEncoding.EncodeToString(vault.Seal(plain, "envelope "+string(e))), nil
}

// Open returns the state. ok is false if this server did not seal the text, or if it has expired.
func (e Envelope[State]) Open(vault Sealer, text string) (state State, ok bool) {
	raw, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return state, false
	}
	plain, err := vault.OpenShortLived(raw, "envelope "+string(e))
	var content sealed[State]
	if err != nil || json.Unmarshal(plain, &content) != nil || content.ExpiresAt <= storage.Now() {
		return state, false
	}
	return content.State, true
}
