// Package password says which passwords may be set, and hashes and checks them
// in a bounded pool.
package password

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// The length of a password, counted in its NFC spelling.
const (
	MinCharacters = 8
	MaxBytes      = 1024
)

// maxTypedBytes admits every spelling of a password of MaxBytes: NFD is at
// most three times as long as NFC.
const maxTypedBytes = 3 * MaxBytes

// Problem says why a password cannot be set, or returns "".
func Problem(password string) string {
	if problem := InputProblem(password); problem != "" {
		return problem
	}
	if utf8.RuneCountInString(norm.NFC.String(password)) < MinCharacters {
		return fmt.Sprintf("Password must be at least %d characters", MinCharacters)
	}
	return ""
}

// InputProblem says why a text cannot be anyone's password, or returns "".
// It is all that a login checks: rules for new passwords do not apply to old ones.
func InputProblem(password string) string {
	switch {
	case password == "":
		return "Password is required"
	case !utf8.ValidString(password) || strings.ContainsRune(password, 0):
		return "Password must be valid UTF-8 without NUL"
	case len(password) > maxTypedBytes || len(norm.NFC.String(password)) > MaxBytes:
		return fmt.Sprintf("Password must be at most %d bytes", MaxBytes)
	}
	return ""
}
