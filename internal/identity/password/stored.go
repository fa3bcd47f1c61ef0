package password

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"
)

const (
	maxHashBytes = 512
	// maxImportedCost takes a few seconds to check.
	maxImportedCost = 15
)

var errUnknownKind = errors.New(
	"is not a bcrypt, argon2id or Django pbkdf2_sha256 hash; plain passwords are not accepted")

// storedHash is a hash of any kind that can be checked.
type storedHash interface {
	matches(password string) bool
}

// parse never quotes the text in its error: it may be a password.
func parse(stored string) (storedHash, error) {
	switch {
	case len(stored) > maxHashBytes:
		return nil, fmt.Errorf("is longer than %d bytes", maxHashBytes)
	case strings.ContainsFunc(stored, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, errUnknownKind
	case strings.HasPrefix(strings.TrimPrefix(stored, digestedPrefix), "$2"):
		return parseBcrypt(stored)
	case strings.HasPrefix(stored, "$argon2id$"):
		return parseArgon2(stored)
	case strings.HasPrefix(stored, "pbkdf2_sha256$"):
		return parsePBKDF2(stored)
	}
	return nil, errUnknownKind
}

// Adopt returns what to store for another system's hash. Its error completes
// a sentence about the hash, and never quotes it.
func (h *Hasher) Adopt(foreign string) (string, error) {
	stored := foreign
	// Spring Security and Django put the name of the kind in front.
	for _, label := range []string{"{bcrypt}", "bcrypt$", "{argon2}", "argon2"} {
		if rest, ok := strings.CutPrefix(foreign, label); ok && strings.HasPrefix(rest, "$") {
			stored = rest
		}
	}
	hash, err := parse(stored)
	if err != nil {
		return "", err
	}
	if own, ok := hash.(bcryptHash); ok && own.cost > max(maxImportedCost, h.cost) {
		return "", fmt.Errorf("has a bcrypt cost above %d", max(maxImportedCost, h.cost))
	}
	return stored, nil
}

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
