package token

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	"strings"
)

// An API key is the prefix, 52 random characters, and the CRC-32 of both as 8 hex digits. The prefix and the checksum
// let a secret scanner find a leaked key, and spare the database a query for a mistyped one.
const (
	apiKeyPrefix   = "lk_"
	apiKeyBytes    = len(apiKeyPrefix) + 52 + checksumDigits
	checksumDigits = 8
)

func NewAPIKey() string {
	return withChecksum(apiKeyPrefix + strings.ToLower(rand.Text()[:26]+rand.Text()[:26]))
}

func withChecksum(text string) string {
	return fmt.Sprintf("%s%08x", text, crc32.ChecksumIEEE([]byte(text)))
}

// LooksLikeAPIKey tells a key from a JWT.
func LooksLikeAPIKey(text string) bool { return strings.HasPrefix(text, apiKeyPrefix) }

// HashAPIKey returns the form in which a key is stored. A key is random, so a fast hash is enough.
func HashAPIKey(text string) (hash string, wellFormed bool) {
	if len(text) != apiKeyBytes || withChecksum(text[:apiKeyBytes-checksumDigits]) != text {
		return "", false
	}
	return fmt.Sprintf("%x", sha256.Sum256([]byte(text))), true
}
