// Package listfilter validates a caller's request for a page of a list.
package listfilter

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	maxSearchBytes = 400
	// maxCursorBytes leaves room for the key of any email address, which normalization can make much longer.
	maxCursorBytes = 4096
)

// Validate refuses a filter that is too large, or has text that a database cannot compare.
func Validate(filter storage.ListFilter) error {
	var problems refusal.Fields
	if filter.Limit != 0 {
		problems.Between("limit", "Limit", int64(filter.Limit), 1, storage.MaxPage)
	}
	problems.Add("search", textProblem("The search", filter.Search, maxSearchBytes))
	problems.Add("cursor", textProblem("The cursor", filter.After, maxCursorBytes))
	return problems.Err()
}

func textProblem(label, text string, maxBytes int) string {
	if len(text) > maxBytes || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return fmt.Sprintf("%s must be plain text of at most %d bytes", label, maxBytes)
	}
	return ""
}
