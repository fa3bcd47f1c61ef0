package password

import (
	"cmp"
	"crypto/pbkdf2"
	"encoding/binary"
	"fmt"
	"strings"
)

const (
	// maxPBKDF2Iterations limits the iterations multiplied by the number of digest-sized blocks in the key.
	maxPBKDF2Iterations = 5_000_000
	// slowPBKDF2Iterations is the minimum in NIST SP 800-63B. A hash with fewer counts as fast.
	slowPBKDF2Iterations = 10_000
)

var errBadPBKDF2 = errMalformed("PBKDF2")

// PBKDF2 formats a hash from its parts. The salt and key are base64.
func PBKDF2(digest, iterations, salt, key string) string {
	return "$pbkdf2-" + digest + "$" + iterations + "$" + salt + "$" + key
}

func newPBKDF2(digest string, iterations int64, salt, key []byte) (storedHash, error) {
	newDigest := digests[digest]
	if newDigest == nil || iterations < 1 || len(salt) == 0 || len(key) < minKeyBytes {
		return nil, errBadPBKDF2
	}
	size := newDigest().Size()
	if blocks := int64((len(key) + size - 1) / size); iterations*blocks > maxPBKDF2Iterations {
		return nil, fmt.Errorf("has more than %d PBKDF2 iterations", maxPBKDF2Iterations/blocks)
	}
	hash := derivedHash{name: "PBKDF2", key: key, derive: func(password string) []byte {
		derived, _ := pbkdf2.Key(newDigest, password, salt, int(iterations), len(key)) // nil matches nothing
		return derived
	}}
	if iterations < slowPBKDF2Iterations {
		hash.zeroed = PBKDF2(digest, fmt.Sprint(iterations), toBase64(salt), toBase64(make([]byte, len(key))))
	}
	return hash, nil
}

// parseDjangoPBKDF2 reads pbkdf2_sha256$iterations$salt$key.
func parseDjangoPBKDF2(stored string) (storedHash, error) {
	parts := strings.Split(stored, "$")
	if len(parts) != 4 {
		return nil, errBadPBKDF2
	}
	digest, key := strings.TrimPrefix(parts[0], "pbkdf2_"), fromBase64(parts[3])
	if digests[digest] == nil || len(key) != digests[digest]().Size() {
		return nil, errBadPBKDF2
	}
	return newPBKDF2(digest, number(parts[1]), []byte(parts[2]), key)
}

// parseModularPBKDF2 reads $pbkdf2-sha256$iterations$salt$key, as passlib and Authelia write it. It also accepts the
// PHC format's i=iterations and OpenLDAP's {PBKDF2-SHA256} prefix.
func parseModularPBKDF2(stored string) (storedHash, error) {
	parts := strings.Split(strings.Replace(stored[1:], "}", "$", 1), "$")
	if len(parts) != 4 {
		return nil, errBadPBKDF2
	}
	digest := normalizeDigestName(cmp.Or(parts[0][len("pbkdf2"):], "sha1"))
	iterations := cmp.Or(number(parts[1]), namedNumbers(parts[1])["i"])
	return newPBKDF2(digest, iterations, fromBase64(parts[2]), fromBase64(parts[3]))
}

// parseWerkzeugPBKDF2 reads Flask's pbkdf2:sha256:iterations$salt$key.
func parseWerkzeugPBKDF2(stored string) (storedHash, error) {
	parts := strings.Split(strings.Replace(stored, ":", "$", 2), "$")
	if len(parts) != 5 {
		return nil, errBadPBKDF2
	}
	return newPBKDF2(parts[1], number(parts[2]), []byte(parts[3]), fromHex(parts[4]))
}

// parseSpringPBKDF2 infers the digest and iterations from the label, because the hash holds only the salt and key.
func parseSpringPBKDF2(stored string) (storedHash, error) {
	const keyBytes = 32
	label, text, _ := strings.Cut(stored, "}")
	switch both := fromHex(text); {
	case label == "{pbkdf2" && len(both) == 8+keyBytes:
		return newPBKDF2("sha1", 185_000, both[:8], both[8:])
	case label == "{pbkdf2@SpringSecurity_v5_8" && len(both) == 16+keyBytes:
		return newPBKDF2("sha256", 310_000, both[:16], both[16:])
	}
	return nil, errBadPBKDF2
}

// parseASPNET reads both versions of ASP.NET Identity's hash. The first byte gives the version.
func parseASPNET(stored string) (storedHash, error) {
	const saltBytes, headerBytes = 16, 13
	data := fromBase64(stored)
	if len(data) == 1+saltBytes+32 && data[0] == 0 {
		return newPBKDF2("sha1", 1000, data[1:1+saltBytes], data[1+saltBytes:])
	}
	if len(data) <= headerBytes || data[0] != 1 {
		return nil, errUnknownKind
	}
	word := func(at int) int64 { return int64(binary.BigEndian.Uint32(data[at:])) }
	functions, rest := []string{"sha1", "sha256", "sha512"}, data[headerBytes:]
	if word(1) >= int64(len(functions)) || word(9) > int64(len(rest)) {
		return nil, errUnknownKind
	}
	return newPBKDF2(functions[word(1)], word(5), rest[:word(9)], rest[word(9):])
}
