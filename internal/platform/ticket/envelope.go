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
	Digest(text string) string
}

// Envelope names a sort of state that the caller carries for us, sealed. It
// costs no row, so strangers cannot fill a table with it, and every tab has its
// own. It can be presented again until it expires.
type Envelope[State any] string

type sealed[State any] struct {
	State     State           `json:"state"`
	ExpiresAt storage.Instant `json:"expires_at"`
}

// Seal returns the state as URL-safe text.
func (e Envelope[State]) Seal(vault Sealer, state State, life time.Duration) (string, error) {
	plain, err := json.Marshal(sealed[State]{State: state, ExpiresAt: storage.Now().Add(life)})
	if err != nil {
		return "", err
	}
	return base64.RawURLEncoding.EncodeToString(vault.Seal(plain, "envelope "+string(e))), nil
}

// Open returns the state, unless the text is not ours or has expired.
func (e Envelope[State]) Open(vault Sealer, text string) (state State, ok bool) {
	raw, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return state, false
	}
	plain, err := vault.Open(raw, "envelope "+string(e))
	var content sealed[State]
	if err != nil || json.Unmarshal(plain, &content) != nil || content.ExpiresAt <= storage.Now() {
		return state, false
	}
	return content.State, true
}
