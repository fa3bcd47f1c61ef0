package password

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/unicode/norm"
)

// bcrypt reads 72 bytes and knows nothing of Unicode. A shorter ASCII password
// is therefore stored as a plain bcrypt hash, which any other system can take
// over. Any other is normalised and digested first, and its hash is marked.
const (
	bcryptLimit    = 72
	digestedPrefix = "{latchkey-sha256}"
)

func fitsBcrypt(password string) bool {
	return len(password) < bcryptLimit && utf8.RuneCountInString(password) == len(password)
}

// digest is keyed so that leaked plain SHA-256 hashes cannot be tried against
// ours, and encoded because bcrypt stops at NUL.
func digest(password string) []byte {
	mac := hmac.New(sha256.New, []byte("latchkey password"))
	mac.Write(norm.NFC.Bytes([]byte(password)))
	return base64.RawStdEncoding.AppendEncode(nil, mac.Sum(nil))
}

func generate(password string, cost int) (string, error) {
	prefix, input := "", []byte(password)
	if !fitsBcrypt(password) {
		prefix, input = digestedPrefix, digest(password)
	}
	hash, err := bcrypt.GenerateFromPassword(input, cost)
	return prefix + string(hash), err
}

// bcryptHash is a stored bcrypt hash.
type bcryptHash struct {
	hash     []byte
	cost     int
	digested bool
}

func parseBcrypt(stored string) (storedHash, error) { return readBcrypt(stored) }

func readBcrypt(stored string) (bcryptHash, error) {
	hash, digested := strings.CutPrefix(stored, digestedPrefix)
	cost, err := bcrypt.Cost([]byte(hash))
	if err != nil || !isBcrypt(hash) {
		return bcryptHash{}, errPartial("$2a$, $2b$ or $2y$ bcrypt")
	}
	return bcryptHash{hash: []byte(hash), cost: cost, digested: digested}, nil
}

func isBcrypt(hash string) bool {
	const alphabet = "./ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	return len(hash) == bcryptBytes && slices.Contains([]string{"$2a$", "$2b$", "$2y$"}, hash[:4]) &&
		hash[6] == '$' && strings.Trim(hash[7:], alphabet) == ""
}

func (h bcryptHash) kind() string    { return "bcrypt" }
func (h bcryptHash) bcryptCost() int { return h.cost }

func (h bcryptHash) matches(password string) bool {
	input := []byte(password)[:min(len(password), bcryptLimit)]
	if h.digested {
		input = digest(password)
	}
	return bcrypt.CompareHashAndPassword(h.hash, input) == nil
}

// current reports whether generate would store this password no better.
func (h bcryptHash) current(password string, cost int) bool {
	return h.cost >= cost && (h.digested || fitsBcrypt(password))
}

// burn does the work of one check at the given cost.
func burn(cost int) {
	_, _ = bcrypt.GenerateFromPassword([]byte("no such password"), cost)
}

// preparedBcrypt is bcrypt of a digest, which is how Django and WordPress get past 72 bytes.
type preparedBcrypt struct {
	bcryptHash
	prepare func(password string) string
}

func parsePreparedBcrypt(stored string) (storedHash, error) {
	if rest, ok := strings.CutPrefix(stored, "$wp"); ok {
		hash, err := readBcrypt(rest)
		return preparedBcrypt{hash, func(password string) string {
			mac := hmac.New(sha512.New384, []byte("wp-sha384"))
			mac.Write([]byte(password))
			return base64.StdEncoding.EncodeToString(mac.Sum(nil))
		}}, err
	}
	hash, err := readBcrypt(strings.TrimPrefix(stored, "bcrypt_sha256$"))
	return preparedBcrypt{hash, func(password string) string {
		sum := sha256.Sum256([]byte(password))
		return hex.EncodeToString(sum[:])
	}}, err
}

func (h preparedBcrypt) matches(password string) bool {
	return h.bcryptHash.matches(h.prepare(password))
}
