package database_test

import (
	"fmt"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
)

// factKind is something that a client did or was told.
type factKind int

const (
	factRegistered factKind = iota
	factLoginRefused
	factRotated
	factLogoutSent
	factLoggedOut
	factAccepted
	factRefused
	factDeleted
	factLoggedIn
	// factFeedDue means that the revocation feed must list a session or token, and factFeedListed that the feed listed
	// it.
	factFeedDue
	factFeedListed
)

// fact is one entry of a history. The facts of one subject, an email address
// or a session, are in the order in which they happened.
type fact struct {
	kind           factKind
	subject        string
	consumed, next string // refresh tokens, for factRotated
}

// violations returns every guarantee that a history shows to be broken.
func violations(history []fact) (found []string) {
	type key struct {
		kind    factKind
		subject string
	}
	seen, successors := map[key]bool{}, map[string]string{}
	for _, f := range history {
		after := func(kind factKind) bool { return seen[key{kind, f.subject}] }
		report := func(what string) { found = append(found, fmt.Sprintf("%s: %s", f.subject, what)) }
		switch {
		case f.kind == factLoginRefused && after(factRegistered) && !after(factDeleted):
			report("registration lost")
		case f.kind == factLoggedIn && after(factDeleted):
			report("deletion undone")
		case (f.kind == factAccepted || f.kind == factRotated) && after(factLoggedOut):
			report("revocation undone")
		case f.kind == factRefused && !after(factLogoutSent):
			report("logged out")
		case f.kind == factRotated && forks(successors, f):
			report("two successors")
		}
		if seen[key{f.kind, f.subject}] = true; f.kind == factRotated {
			successors[f.consumed] = f.next
		}
	}
	for _, f := range history {
		if f.kind == factFeedDue && !seen[key{factFeedListed, f.subject}] {
			found = append(found, f.subject+": skipped by the feed")
		}
	}
	return found
}

// forks reports whether a refresh token was rotated twice. A retry does not count if it gets the same successor while
// that successor is unused.
func forks(successors map[string]string, rotation fact) bool {
	earlier, consumed := successors[rotation.consumed]
	return consumed && (earlier != rotation.next || successors[earlier] != "")
}

func TestHistoryCheckerCatchesEachViolation(t *testing.T) {
	t.Parallel()
	is := func(kind factKind) fact { return fact{kind: kind, subject: "s"} }
	rotated := func(consumed, next string) fact { return fact{factRotated, "s", consumed, next} }
	for name, test := range map[string]struct {
		history []fact
		want    []string
	}{
		"a retry and a logout": {
			[]fact{rotated("a", "b"), rotated("a", "b"), is(factLogoutSent), is(factLoggedOut), is(factRefused)}, nil,
		},
		"an unanswered logout":   {[]fact{is(factLogoutSent), is(factAccepted), is(factRefused)}, nil},
		"never registered":       {[]fact{is(factLoginRefused)}, nil},
		"a lost user":            {[]fact{is(factRegistered), is(factLoginRefused)}, []string{"s: registration lost"}},
		"a revived access token": {[]fact{is(factLoggedOut), is(factAccepted)}, []string{"s: revocation undone"}},
		"a revived session":      {[]fact{is(factLoggedOut), rotated("a", "b")}, []string{"s: revocation undone"}},
		"a deleted user":         {[]fact{is(factRegistered), is(factDeleted), is(factLoginRefused)}, nil},
		"a revived user":         {[]fact{is(factDeleted), is(factLoggedIn)}, []string{"s: deletion undone"}},
		"a prompt feed":          {[]fact{is(factFeedListed), is(factFeedDue)}, nil},
		"a gap in the feed":      {[]fact{is(factFeedDue)}, []string{"s: skipped by the feed"}},
		"a fork":                 {[]fact{rotated("a", "b"), rotated("a", "c")}, []string{"s: two successors"}},
		"a fork behind a spent token": {
			[]fact{rotated("a", "b"), rotated("b", "c"), rotated("a", "d")}, []string{"s: two successors"},
		},
		"a fork into a like token": {
			[]fact{rotated("a", "b"), rotated("b", "c"), rotated("a", "b")}, []string{"s: two successors"},
		},
		"another's logout": {
			[]fact{{kind: factLogoutSent, subject: "other"}, is(factRefused)}, []string{"s: logged out"},
		},
	} {
		expect.Equal(t, name, violations(test.history), test.want)
	}
}
