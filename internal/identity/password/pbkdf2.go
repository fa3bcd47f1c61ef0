package password

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const maxPBKDF2Iterations = 5_000_000

var errBadPBKDF2 = errors.New("is not a whole pbkdf2_sha256 hash")

// pbkdf2Hash is an imported pbkdf2_sha256$iterations$salt$key, as Django writes it.
type pbkdf2Hash struct {
	iterations int
	salt, key  []byte
}

func parsePBKDF2(stored string) (storedHash, error) {
	parts := strings.Split(stored, "$")
	if len(parts) != 4 || parts[2] == "" {
		return nil, errBadPBKDF2
	}
	iterations, countErr := strconv.Atoi(parts[1])
	key, keyErr := base64.StdEncoding.DecodeString(parts[3])
	switch {
	case countErr != nil || keyErr != nil || iterations < 1 || len(key) != sha256.Size:
		return nil, errBadPBKDF2
	case iterations > maxPBKDF2Iterations:
		return nil, fmt.Errorf("has more than %d pbkdf2 iterations", maxPBKDF2Iterations)
	}
	return pbkdf2Hash{iterations: iterations, salt: []byte(parts[2]), key: key}, nil
}

func (h pbkdf2Hash) matches(password string) bool {
	key, err := pbkdf2.Key(sha256.New, password, h.salt, h.iterations, len(h.key))
	return err == nil && subtle.ConstantTimeCompare(key, h.key) == 1
}
