package password

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"strconv"
	"strings"
)

// minKeyBytes rejects truncated hashes, which could match other passwords too.
const minKeyBytes = 16

var digests = map[string]func() hash.Hash{
	"md5": md5.New, "sha1": sha1.New, "sha256": sha256.New, "sha384": sha512.New384, "sha512": sha512.New,
}

// normalizeDigestName turns a name such as SHA-256 into sha256. It returns "" for an unknown digest.
func normalizeDigestName(text string) string {
	name := strings.ToLower(strings.ReplaceAll(text, "-", ""))
	if name == "sha" {
		return "sha1"
	}
	if digests[name] == nil {
		return ""
	}
	return name
}

var toStandardBase64 = strings.NewReplacer(".", "+", "-", "+", "_", "/")

// fromBase64 accepts the standard, URL and passlib alphabets, padded or not. It returns nil for other text.
func fromBase64(text string) []byte {
	decoded, err := base64.RawStdEncoding.DecodeString(toStandardBase64.Replace(strings.TrimRight(text, "=")))
	if err != nil {
		return nil
	}
	return decoded
}

func toBase64(data []byte) string { return base64.RawStdEncoding.EncodeToString(data) }

// fromHex returns nil for text that is not hexadecimal.
func fromHex(text string) []byte {
	decoded, err := hex.DecodeString(text)
	if err != nil {
		return nil
	}
	return decoded
}

// number parses an integer below 2³¹, so that the product of two cannot overflow. It returns 0 for other text.
func number(text string) int64 {
	value, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0
	}
	return int64(value)
}

// namedNumbers parses parameters such as m=64,t=2. Libraries write them in different orders.
func namedNumbers(text string) map[string]int64 {
	numbers := map[string]int64{}
	for pair := range strings.SplitSeq(text, ",") {
		name, value, _ := strings.Cut(pair, "=")
		numbers[name] = number(value)
	}
	return numbers
}
