package password

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"
)

var errUnknownKind = errors.New("is not a hash of a known kind; plain passwords are not accepted")

// storedHash is a hash of any kind that can be checked.
type storedHash interface {
	matches(password string) bool
	kind() string
}

// derivedHash is a hash whose key can be worked out again from the password.
type derivedHash struct {
	name   string
	key    []byte
	derive func(password string) []byte
	// blank is set if guesses are cheap to test. It spells the same hash with a key of zeros.
	blank string
}

func (h derivedHash) kind() string { return h.name }

func (h derivedHash) matches(password string) bool {
	key := h.derive(password)
	return len(key) > 0 && subtle.ConstantTimeCompare(key, h.key) == 1
}

// parsers has each kind's reader, under the ways in which such a hash starts.
var parsers = []struct {
	starts string
	parse  func(stored string) (storedHash, error)
}{
	{"$2 " + digestedPrefix, parseBcrypt},
	{"bcrypt_sha256$ $wp$", parsePreparedBcrypt},
	{"$argon2", parseArgon2},
	{"pbkdf2_sha", parseDjangoPBKDF2},
	{"$pbkdf2 {PBKDF2", parseModularPBKDF2},
	{"pbkdf2:", parseWerkzeugPBKDF2},
	{"{pbkdf2", parseSpringPBKDF2},
	{"scrypt$", parseDjangoScrypt},
	{"$scrypt$", parseModularScrypt},
	{"scrypt:", parseWerkzeugScrypt},
	{"{scrypt", parseSpringScrypt},
	{BetterAuthLabel, parseBetterAuth},
	{"$1$ $5$ $6$", parseCrypt},
	{"$P$ $H$ $S$", parsePhpass},
	{digestLabel, parseDigest},
	{"md5$ sha1$", parseDjangoDigest},
	{"{", parseLabelledDigest},
	{"A", parseASPNET},
}

// parse never quotes the text in its error: it may be a password.
func parse(stored string, secret Secret) (storedHash, error) {
	if strings.ContainsFunc(stored, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errUnknownKind
	}
	id, stored := SplitSecret(stored)
	hash, err := parseKind(stored, secret)
	if err != nil || id == "" || IsFirebase(stored) {
		return hash, err
	}
	return peppered{hash, secret}, nil
}

func parseKind(stored string, secret Secret) (storedHash, error) {
	if rest, ok := strings.CutPrefix(stored, wrappedLabel); ok {
		return parseWrapped(rest)
	}
	if rest, ok := strings.CutPrefix(stored, firebaseLabel); ok {
		return parseFirebase(rest, secret.Firebase)
	}
	return parsePlain(stored)
}

func parsePlain(stored string) (storedHash, error) {
	for _, parser := range parsers {
		for start := range strings.SplitSeq(parser.starts, " ") {
			if strings.HasPrefix(stored, start) {
				return parser.parse(stored)
			}
		}
	}
	return nil, errUnknownKind
}

func errPartial(kind string) error { return fmt.Errorf("is not a whole %s hash", kind) }

// makeUp does what is left of one check at the hasher's cost, so that the time
// of a refusal does not tell a user with a cheap hash from an unknown one.
func (h *Hasher) makeUp(checked storedHash, spent time.Duration) {
	if own, ok := checked.(bcryptHash); ok {
		// Each cost doubles the work, so these add up to what a cheaper hash saved.
		for cost := own.cost; cost < h.cost; cost++ {
			burn(cost)
		}
		return
	}
	// Other kinds compare with bcrypt only by the clock, so work in small steps
	// and count the time spent as the steps that would have fitted in it.
	// A quarter is always done: on a busy machine, fewer misjudge what a step takes.
	step := max(bcrypt.MinCost, h.cost-5)
	steps, start := int64(1)<<(h.cost-step), time.Now()
	for done := int64(1); ; done++ {
		burn(step)
		if each := int64(time.Since(start)) / done; done >= steps/4 && int64(spent)+done*each >= steps*each {
			return
		}
	}
}
