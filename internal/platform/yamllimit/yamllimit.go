// Package yamllimit refuses YAML that is small as a file but would be huge in memory. Every reader of YAML calls
// CheckText before it parses, and Measure before it follows an alias.
package yamllimit

import (
	"bytes"
	"fmt"
	"regexp"

	"go.yaml.in/yaml/v3"
)

// These limits apply to a document with all of its aliases and merge keys expanded.
const (
	MaxTextBytes = 16 << 20
	MaxValues    = 1 << 20
	maxDepth     = 32
)

// Error says which limit a document exceeds, and where.
type Error struct {
	Line    int
	Problem string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Problem) }

// tagDirective matches after each of the characters that the parser takes as the start of a line.
var tagDirective = regexp.MustCompile(`(^|[\n\r\x{85}\x{2028}\x{2029}\x{FEFF}])%TAG[ \t]`)

// CheckText refuses the %TAG directive, because the parser itself copies its prefix into every tag that uses it.
func CheckText(text []byte) *Error {
	if at := tagDirective.FindIndex(text); at != nil {
		return &Error{bytes.Count(text[:at[1]], []byte("\n")) + 1, "%TAG is not supported: remove this line"}
	}
	return nil
}

// Size is the size of a document with its aliases expanded.
type Size struct{ Values, TextBytes int }

// Measure returns the size that a node expands to. It expands nothing, and stops at the first limit.
func Measure(node *yaml.Node) (total Size, exceeded *Error) {
	exceeded = total.add(node, 0)
	return total, exceeded
}

func (s *Size) add(node *yaml.Node, depth int) *Error {
	s.Values++
	switch s.TextBytes += len(node.Value); {
	case s.TextBytes > MaxTextBytes:
		return &Error{node.Line, "with its aliases expanded, the file has over 16 MiB of text: use fewer aliases"}
	case s.Values > MaxValues:
		return &Error{node.Line, "the file has over a million values: use fewer aliases, or split the file"}
	case depth > maxDepth:
		return &Error{node.Line, "values are nested over 32 deep: use fewer levels or aliases"}
	case node.Kind == yaml.AliasNode:
		exceeded := s.add(node.Alias, depth+1)
		if exceeded != nil {
			exceeded.Line = node.Line // The use is what goes over the limit, and not the anchor.
		}
		return exceeded
	}
	for _, inner := range node.Content {
		if exceeded := s.add(inner, depth+1); exceeded != nil {
			return exceeded
		}
	}
	return nil
}
