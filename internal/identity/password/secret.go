package password

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const secretLabel = storage.HashSecretLabel

// Secret is the pepper or the Firebase keys that another system mixed into all of its hashes.
type Secret struct {
	Pepper         string        `json:"pepper,omitzero"`
	PepperPosition Position      `json:"pepper_position,omitzero"`
	Firebase       *FirebaseKeys `json:"firebase,omitzero"`
}

// Stored is a hash together with the secret that it refers to, if any.
type Stored struct {
	Hash   string
	Secret Secret
}

func NewSecretID() string { return rand.Text()[:storage.HashSecretIDLength] }

// WithSecret prefixes a hash with the ID of its secret. An empty ID leaves the hash unchanged.
func WithSecret(id, hash string) string {
	if id == "" {
		return hash
	}
	return secretLabel + id + "}" + hash
}

// SplitSecret undoes WithSecret.
func SplitSecret(stored string) (id, hash string) {
	if rest, marked := strings.CutPrefix(stored, secretLabel); marked {
		if id, hash, ok := strings.Cut(rest, "}"); ok && len(id) == storage.HashSecretIDLength {
			return id, hash
		}
	}
	return "", stored
}

// peppered is a hash of the password joined with a pepper. The pepper may be empty.
type peppered struct {
	storedHash
	secret Secret
}

func (h peppered) matches(password string) bool {
	return h.storedHash.matches(h.secret.PepperPosition.join(h.secret.Pepper, password))
}

func sealLabel(id string) string { return "hash secret " + id }

// SaveSecret seals and stores a secret. Call it in the transaction that stores the hashes: unused secrets are deleted.
func SaveSecret(ctx context.Context, tx storage.Handle, vault *keys.Vault, id string, secret Secret) error {
	plain, err := json.Marshal(secret)
	if err != nil {
		return err
	}
	return tx.HashSecrets().Insert(ctx, &storage.HashSecret{ID: id, Sealed: vault.Seal(plain, sealLabel(id))})
}

// LoadSecret loads and unseals the secret that a hash refers to, if any.
func LoadSecret(ctx context.Context, h storage.Handle, vault *keys.Vault, hash string) (Stored, error) {
	stored := Stored{Hash: hash}
	id, _ := SplitSecret(hash)
	if id == "" {
		return stored, nil
	}
	row, err := h.HashSecrets().ByID(ctx, id)
	if err != nil {
		return stored, err
	}
	plain, err := vault.Open(row.Sealed, sealLabel(id))
	if err != nil {
		return stored, err
	}
	err = json.Unmarshal(plain, &stored.Secret)
	return stored, err
}

func (k *FirebaseKeys) Check() error {
	if len(k.SignerKey) < minKeyBytes || len(k.SaltSeparator) == 0 || k.Rounds == 0 || k.MemoryCost == 0 {
		return errors.New("give all of base64_signer_key, base64_salt_separator, rounds and mem_cost")
	}
	if err := k.cost().check(); err != nil {
		return fmt.Errorf("a hash with these rounds and mem_cost %w", err)
	}
	return nil
}
