// Package password validates new passwords, and hashes and checks passwords in a bounded pool.
package password

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// The limits on a password's length apply to its NFC form.
const (
	MinCharacters = 8
	MaxBytes      = 1024
)

// maxTypedBytes bounds the input before it is normalized. NFD is at most three times as long as NFC.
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

// InputProblem says why a text cannot be anyone's password, or returns "". A login checks only this, because the rules
// for new passwords do not apply to existing ones.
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
