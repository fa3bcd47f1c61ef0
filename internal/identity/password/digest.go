package password

import (
	"encoding/hex"
	"slices"
	"strings"
)

const digestLabel = "{digest}"

// Position says on which side of the password a salt or a pepper goes.
type Position string

const (
	Before Position = "before"
	After  Position = "after"
)

func (p Position) join(extra, password string) string {
	if p == Before {
		return extra + password
	}
	return password + extra
}

func formatDigest(name string, position Position, salt, key []byte) string {
	return digestLabel + name + "$" + string(position) + "$" + toBase64(salt) + "$" + hex.EncodeToString(key)
}

func newDigest(name string, position Position, salt, key []byte) (storedHash, error) {
	digest := digests[name]
	if digest == nil || len(key) != digest().Size() || position != Before && position != After {
		return nil, errUnknownKind
	}
	label := "salted "
	if len(salt) == 0 {
		label = "unsalted "
	}
	return derivedHash{
		name: label + strings.ToUpper(name), key: key,
		zeroed: formatDigest(name, position, salt, make([]byte, len(key))),
		derive: func(password string) []byte {
			state := digest()
			state.Write([]byte(position.join(string(salt), password)))
			return state.Sum(nil)
		},
	}, nil
}

func parseDigest(stored string) (storedHash, error) {
	parts := strings.Split(strings.TrimPrefix(stored, digestLabel), "$")
	if len(parts) != 4 {
		return nil, errUnknownKind
	}
	return newDigest(parts[0], Position(parts[1]), fromBase64(parts[2]), fromHex(parts[3]))
}

// parseDjangoDigest reads sha1$salt$key.
func parseDjangoDigest(stored string) (storedHash, error) {
	parts := strings.Split(stored, "$")
	if len(parts) != 3 {
		return nil, errUnknownKind
	}
	return newDigest(parts[0], Before, []byte(parts[1]), fromHex(parts[2]))
}

// parseLabelledDigest reads LDAP's {SSHA}base64(key + salt) and its like, and Spring's {SHA-256}[{salt}]hex.
func parseLabelledDigest(stored string) (storedHash, error) {
	label, text, _ := strings.Cut(stored[1:], "}")
	name, salted := normalizeDigestName(label), false
	if name == "" && strings.HasPrefix(strings.ToUpper(label), "S") {
		name, salted = normalizeDigestName(label[1:]), true
	}
	if name == "" || label == "sha256" { // Spring's {sha256} is iterated
		return nil, errUnknownKind
	}
	size, end := digests[name]().Size(), strings.IndexByte(text, '}')+1
	if key := fromHex(text[end:]); !salted && len(key) == size {
		return newDigest(name, After, []byte(text[:end]), key)
	}
	both := fromBase64(text)
	if len(both) < size || salted != (len(both) > size) {
		return nil, errMalformed(strings.ToUpper(label))
	}
	return newDigest(name, After, slices.Clone(both[size:]), both[:size])
}

// BareDigest converts a hexadecimal digest without a label to the stored format, and infers the algorithm from its
// length. It returns "" for any other text.
func BareDigest(text, salt string, position Position) string {
	name := map[int]string{32: "md5", 40: "sha1", 64: "sha256", 96: "sha384", 128: "sha512"}[len(text)]
	if name == "" || fromHex(text) == nil {
		return ""
	}
	return formatDigest(name, position, []byte(salt), fromHex(text))
}
