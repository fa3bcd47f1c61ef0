// Package manifest implements `latchkey apply` and `latchkey dump`. It makes the stored roles, scopes, clients,
// upstreams, SCIM connections, webhooks, hooks and organisation roles match a YAML or JSON file, and writes such a
// file from what is stored.
package manifest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// Manifest is a parsed file.
type Manifest struct {
	path string
	// entries has a key for each section in the file, even an empty one.
	entries map[*section][]entry
	// deletedRoles may be named by the entries although they do not exist. The list is sorted.
	deletedRoles []string
}

// item is one role, scope, client, upstream, SCIM connection, webhook, hook or organisation role.
type item struct {
	id     string
	values option.Values
	// fetched is the document at the item's SAML metadata URL, if it has one.
	fetched string
}

// entry is an item in a file, with its position.
type entry struct {
	item
	line int
	// lines has the line number of each value, by option name.
	lines map[string]int
}

// Problems is an error that lists everything that is wrong with a file.
type Problems struct {
	path  string
	found []problem
	// reported also counts repetitions, which aliases can cause in any number.
	reported int
	// stopped means that further problems are ignored, so the rest of the file need not be checked.
	stopped bool
}

const maxReported = 1000

type problem struct {
	line int
	text string
}

func (p *Problems) add(line int, format string, args ...any) {
	if p.stopped {
		return
	}
	p.reported++
	p.stopped = p.reported == maxReported
	if found := (problem{line, fmt.Sprintf(format, args...)}); !slices.Contains(p.found, found) {
		p.found = append(p.found, found)
	}
}

// err returns the problems sorted by line, or nil if there are none.
func (p *Problems) err() error {
	if len(p.found) == 0 {
		return nil
	}
	slices.SortStableFunc(p.found, func(a, b problem) int { return a.line - b.line })
	return p
}

func (p *Problems) Error() string {
	const maxShown = 50
	var text strings.Builder
	text.WriteString(p.path + " was not applied:")
	for _, found := range p.found[:min(len(p.found), maxShown)] {
		fmt.Fprintf(&text, "\n  line %d: %s", found.line, found.text)
	}
	if len(p.found) > maxShown {
		fmt.Fprintf(&text, "\n  and %d more", len(p.found)-maxShown)
	}
	if p.stopped {
		text.WriteString("\n  The rest of the file was not checked.")
	}
	return text.String()
}
