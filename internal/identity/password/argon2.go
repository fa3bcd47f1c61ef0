package password

import (
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/crypto/argon2"
)

// Anyone who knows a user's name can make the server do this much work.
const (
	maxArgon2KiB     = 128 << 10
	maxArgon2WorkKiB = 1 << 20 // memory times passes
	maxArgon2Lanes   = 16
)

var errBadArgon2 = errors.New("is not a whole argon2id hash of version 19")

// argon2Hash is an imported $argon2id$v=19$m=…,t=…,p=…$salt$key.
type argon2Hash struct {
	memory, passes uint32
	lanes          uint8
	salt, key      []byte
}

func parseArgon2(stored string) (storedHash, error) {
	parts := strings.Split(stored, "$")
	if len(parts) != 6 || parts[2] != "v=19" || strings.Count(parts[3], ",") != 2 {
		return nil, errBadArgon2
	}
	costs := map[string]uint64{} // libraries differ in their order
	for pair := range strings.SplitSeq(parts[3], ",") {
		name, text, _ := strings.Cut(pair, "=")
		value, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, errBadArgon2
		}
		costs[name] = value
	}
	memory, passes, lanes := costs["m"], costs["t"], costs["p"]
	salt, saltErr := base64.RawStdEncoding.DecodeString(parts[4])
	key, keyErr := base64.RawStdEncoding.DecodeString(parts[5])
	switch {
	case saltErr != nil || keyErr != nil || len(salt) < 8 || len(key) < 16 || passes == 0 || lanes == 0 ||
		memory < 8*lanes:
		return nil, errBadArgon2
	case memory > maxArgon2KiB || memory*passes > maxArgon2WorkKiB || lanes > maxArgon2Lanes:
		return nil, fmt.Errorf("is beyond the argon2id limits: m at most %d, m times t at most %d, p at most %d",
			maxArgon2KiB, maxArgon2WorkKiB, maxArgon2Lanes)
	}
	return argon2Hash{memory: uint32(memory), passes: uint32(passes), lanes: uint8(lanes), salt: salt, key: key}, nil
}

func (h argon2Hash) matches(password string) bool {
	key := argon2.IDKey([]byte(password), h.salt, h.passes, h.memory, h.lanes, uint32(len(h.key)))
	return subtle.ConstantTimeCompare(key, h.key) == 1
}
