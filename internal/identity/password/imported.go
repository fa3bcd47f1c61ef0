package password

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/bcrypt"
)

const (
	maxHashBytes = 512
	// maxImportedCost is the highest bcrypt cost that an import accepts. One check at this cost takes a few seconds.
	maxImportedCost = 15
	// wrapCost is only OWASP's minimum, because an import runs bcrypt once for every fast hash.
	wrapCost     = 10
	wrappedLabel = "{wrapped}"
	bcryptBytes  = 60
)

// ImportedHash is another system's password hash that has been validated.
type ImportedHash struct {
	Hash string
	// Kind names the algorithm for the import's report.
	Kind string
	// Fast is true if the hash is cheap to crack, and must go through Wrap before it is stored.
	Fast bool
}

// ParseImported validates another system's hash. Its errors read "is not ..." or "has ...", and never quote the hash.
func (h *Hasher) ParseImported(foreign string) (ImportedHash, error) {
	stored := withoutLabel(foreign)
	if len(stored) > maxHashBytes {
		return ImportedHash{}, fmt.Errorf("is longer than %d bytes", maxHashBytes)
	}
	if strings.HasPrefix(stored, secretLabel) {
		return ImportedHash{}, errUnknownKind
	}
	hash, err := parse(stored, Secret{})
	if err != nil {
		return ImportedHash{}, err
	}
	if costly, ok := hash.(interface{ bcryptCost() int }); ok && costly.bcryptCost() > max(maxImportedCost, h.cost) {
		return ImportedHash{}, fmt.Errorf("has a bcrypt cost above %d", max(maxImportedCost, h.cost))
	}
	derived, _ := hash.(derivedHash)
	return ImportedHash{Hash: stored, Kind: hash.kind(), Fast: derived.zeroed != ""}, nil
}

// withoutLabel strips the prefix that Spring Security, Django, LDAP or Dovecot puts before a self-describing hash.
func withoutLabel(foreign string) string {
	for _, label := range []string{
		"{bcrypt}", "bcrypt$", "{argon2}", "{argon2@SpringSecurity_v5_8}", "argon2", "{crypt}", "{argon2id}",
		"{blf-crypt}", "{sha512-crypt}", "{sha256-crypt}", "{md5-crypt}",
	} {
		if len(foreign) > len(label) && foreign[len(label)] == '$' && strings.EqualFold(foreign[:len(label)], label) {
			return foreign[len(label):]
		}
	}
	return foreign
}

// wrappedHash is a bcrypt hash of a fast hash's key. It is stored as wrappedLabel, then the bcrypt hash, then the fast
// hash with its key zeroed.
type wrappedHash struct {
	bcryptHash
	inner derivedHash
}

// Wrap protects a fast hash with bcrypt. The result matches the same password, but each guess costs a bcrypt run.
func (h *Hasher) Wrap(ctx context.Context, fast string) (wrapped string, err error) {
	id, fast := SplitSecret(fast)
	hash, err := parsePlain(fast)
	inner, _ := hash.(derivedHash)
	if err != nil || inner.zeroed == "" {
		return "", errors.New("only a fast hash can be wrapped")
	}
	err = h.pool.run(ctx, nil, func() error {
		outer, err := bcrypt.GenerateFromPassword(wrapInput(inner.key), min(h.cost, wrapCost))
		wrapped = WithSecret(id, wrappedLabel+string(outer)+inner.zeroed)
		return err
	})
	return wrapped, err
}

// wrapInput digests and encodes a key, because bcrypt stops at a NUL byte or after 72 bytes.
func wrapInput(key []byte) []byte {
	sum := sha256.Sum256(key)
	return hex.AppendEncode(nil, sum[:])
}

func parseWrapped(text string) (storedHash, error) {
	if len(text) > bcryptBytes {
		outer, outerErr := readBcrypt(text[:bcryptBytes])
		hash, innerErr := parsePlain(text[bcryptBytes:])
		if inner, _ := hash.(derivedHash); outerErr == nil && innerErr == nil && inner.zeroed != "" {
			return wrappedHash{outer, inner}, nil
		}
	}
	return nil, errMalformed("wrapped")
}

func (h wrappedHash) kind() string { return h.inner.name + " in bcrypt" }

func (h wrappedHash) matches(password string) bool {
	key := h.inner.derive(password)
	return h.bcryptHash.matches(string(wrapInput(key))) && len(key) > 0
}
