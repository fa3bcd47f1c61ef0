package token

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"slices"
)

const idBytes = 16

// NewID returns 128 random bits for a sid or a jti.
func NewID() string {
	var random [idBytes]byte
	_, _ = rand.Read(random[:]) // never fails: the runtime ends the program instead
	return base64.RawURLEncoding.EncodeToString(random[:])
}

// IsID reports whether a text has the form that NewID gives.
func IsID(text string) bool {
	decoded, err := base64.RawURLEncoding.DecodeString(text)
	return err == nil && len(decoded) == idBytes && len(text) == 22
}

// NewChildID returns the sid for a session that is opened from a browser session. One half is random. The other half is
// a hash of the first half and the browser session's ID. An ID token therefore leads to its browser session even after
// its own session has ended, and apps still cannot correlate their sids.
func NewChildID(browserSessionID string) string {
	var random [idBytes / 2]byte
	_, _ = rand.Read(random[:])
	return childID(random[:], browserSessionID)
}

// FixedChildID is a deterministic NewChildID, for a client that has one session per browser session.
func FixedChildID(browserSessionID, clientID string) string {
	sum := sha256.Sum256([]byte(browserSessionID + " " + clientID))
	return childID(sum[:idBytes/2], browserSessionID)
}

// IsChildID reports whether a sid was derived from the given browser session.
func IsChildID(sid, browserSessionID string) bool {
	decoded, err := base64.RawURLEncoding.DecodeString(sid)
	return err == nil && len(decoded) == idBytes && sid == childID(decoded[:idBytes/2], browserSessionID)
}

func childID(random []byte, browserSessionID string) string {
	sum := sha256.Sum256(slices.Concat(random, []byte(browserSessionID)))
	return base64.RawURLEncoding.EncodeToString(slices.Concat(random, sum[:idBytes/2]))
}
