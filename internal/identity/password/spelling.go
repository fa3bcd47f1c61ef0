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

// minKeyBytes keeps a hash that was cut short from taking other passwords too.
const minKeyBytes = 16

// digests are what other systems build their hashes on.
var digests = map[string]func() hash.Hash{
	"md5": md5.New, "sha1": sha1.New, "sha256": sha256.New, "sha384": sha512.New384, "sha512": sha512.New,
}

// DigestName turns SHA-256 and its like into sha256. It returns "" for an unknown digest.
func DigestName(text string) string {
	name := strings.ToLower(strings.ReplaceAll(text, "-", ""))
	if name == "sha" {
		return "sha1"
	}
	if digests[name] == nil {
		return ""
	}
	return name
}

// fromBase64 takes the standard, URL and passlib alphabets, padded or not. It returns nil for other text.
func fromBase64(text string) []byte {
	standard := strings.Map(func(r rune) rune {
		switch r {
		case '.', '-':
			return '+'
		case '_':
			return '/'
		}
		return r
	}, strings.TrimRight(text, "="))
	decoded, err := base64.RawStdEncoding.DecodeString(standard)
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

// number returns 0 for text that is not a number below 2³¹, so that two of them can be multiplied.
func number(text string) int64 {
	value, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0
	}
	return int64(value)
}

// namedNumbers reads m=64,t=2 in any order, since libraries differ.
func namedNumbers(text string) map[string]int64 {
	numbers := map[string]int64{}
	for pair := range strings.SplitSeq(text, ",") {
		name, value, _ := strings.Cut(pair, "=")
		numbers[name] = number(value)
	}
	return numbers
}
