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
	// maxImportedCost takes a few seconds to check.
	maxImportedCost = 15
	// wrapCost is the least that OWASP advises, since an import pays it for every such user.
	wrapCost     = 10
	wrappedLabel = "{wrapped}"
	bcryptBytes  = 60
)

// Adopted is another system's hash, found fit to keep.
type Adopted struct {
	Hash string
	// Kind names it for people.
	Kind string
	// Fast says that it must go through Wrap before it is stored.
	Fast bool
}

// Adopt checks another system's hash. Its error completes a sentence about the hash, and never quotes it.
func (h *Hasher) Adopt(foreign string) (Adopted, error) {
	stored := withoutLabel(foreign)
	if len(stored) > maxHashBytes {
		return Adopted{}, fmt.Errorf("is longer than %d bytes", maxHashBytes)
	}
	if strings.HasPrefix(stored, secretLabel) {
		return Adopted{}, errUnknownKind
	}
	hash, err := parse(stored, Secret{})
	if err != nil {
		return Adopted{}, err
	}
	if costly, ok := hash.(interface{ bcryptCost() int }); ok && costly.bcryptCost() > max(maxImportedCost, h.cost) {
		return Adopted{}, fmt.Errorf("has a bcrypt cost above %d", max(maxImportedCost, h.cost))
	}
	derived, _ := hash.(derivedHash)
	return Adopted{Hash: stored, Kind: hash.kind(), Fast: derived.blank != ""}, nil
}

// withoutLabel drops what Spring Security, Django, LDAP and Dovecot put before a hash that names its own kind.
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

// wrappedHash is bcrypt of a fast hash's key. It is spelled as the label, the
// bcrypt hash, and the fast hash with a blank key.
type wrappedHash struct {
	bcryptHash
	inner derivedHash
}

// Wrap returns a hash that takes the same password as a fast one, but at bcrypt's cost for each guess.
func (h *Hasher) Wrap(ctx context.Context, fast string) (wrapped string, err error) {
	id, fast := SplitSecret(fast)
	hash, err := parsePlain(fast)
	inner, _ := hash.(derivedHash)
	if err != nil || inner.blank == "" {
		return "", errors.New("only a fast hash can be wrapped")
	}
	err = h.pool.run(ctx, nil, func() error {
		outer, err := bcrypt.GenerateFromPassword(wrapInput(inner.key), min(h.cost, wrapCost))
		wrapped = WithSecret(id, wrappedLabel+string(outer)+inner.blank)
		return err
	})
	return wrapped, err
}

// wrapInput makes a key of any length and bytes fit for bcrypt.
func wrapInput(key []byte) []byte {
	sum := sha256.Sum256(key)
	return hex.AppendEncode(nil, sum[:])
}

func parseWrapped(text string) (storedHash, error) {
	if len(text) > bcryptBytes {
		outer, outerErr := readBcrypt(text[:bcryptBytes])
		hash, innerErr := parsePlain(text[bcryptBytes:])
		if inner, _ := hash.(derivedHash); outerErr == nil && innerErr == nil && inner.blank != "" {
			return wrappedHash{outer, inner}, nil
		}
	}
	return nil, errPartial("wrapped")
}

func (h wrappedHash) kind() string { return h.inner.name + " in bcrypt" }

func (h wrappedHash) matches(password string) bool {
	key := h.inner.derive(password)
	return h.bcryptHash.matches(string(wrapInput(key))) && len(key) > 0
}
