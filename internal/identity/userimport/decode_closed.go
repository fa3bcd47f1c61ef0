package userimport

import (
	"golang.org/x/text/unicode/norm"

	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

// The folded statuses that mean the same everywhere, beside the words in closures.
const (
	openStatuses = "active enabled activated ok normal open pending new registered invited approved confirmed " +
		"verified unconfirmed unverified pendingverification pendingconfirmation externalprovider forcechangepassword"
	closedStatuses = "cancelled canceled rejected denied deprovisioned pendingdeletion compromised"
)

// readFlag reads yes or no, as databases and spreadsheets write them.
func readFlag(text string) (set, ok bool) {
	switch text = norm.NFKC.String(text); strings.ToLower(text) {
	case "true", "t", "yes", "y", "1", "on", "waar", "wahr", "vrai", "ja", "oui", "0x01", "\x01":
		return true, true
	case "", "false", "f", "no", "n", "0", "off", "onwaar", "falsch", "faux", "nee", "nein", "non", "0x00", "\x00":
		return false, true
	}
	if text[0] != '0' && text[0] != '1' {
		return false, false
	}
	number, err := strconv.ParseFloat(text, 64) // 1.00E+00
	return number == 1, err == nil && (number == 0 || number == 1)
}

// isSet reads a flag, or the date at which it was set.
func (d *decoder) isSet(r *record, of fact) bool {
	if set, ok := readFlag(of.Text); ok {
		return set
	}
	for _, order := range []DateOrder{DayFirst, MonthFirst} { // which day it was does not matter
		if moment, err := (dateReader{zone: time.UTC, given: order}).read(of.Text); err == nil {
			return moment.Unix() > 0
		}
	}
	r.fail(of.Field, "must be true or false, or a date")
	return true
}

// endOf reads the end of something. It is zero if there is none.
func (d *decoder) endOf(r *record, of fact) time.Time {
	never := d.now.AddDate(1000, 0, 0)
	if strings.HasPrefix(of.Text, "9999-") || isOneOf(strings.ToLower(of.Text), "infinity forever permanent") {
		return never
	}
	moment, err := d.dates.read(of.Text)
	if err != nil {
		r.fail(of.Field, err.Error())
		return never
	}
	return moment
}

// closed reports whether any marker closes the account. A closure is over only if its own end has passed.
func (d *decoder) closed(r *record) (closed bool) {
	var over map[string]time.Time
	for _, fact := range r.facts {
		if fact.Field != fieldClosedUntil {
			continue
		}
		if end := d.endOf(r, fact); end.After(d.now) {
			closed = true
			r.note("the ends of bans and locks: these accounts stay closed until you enable them")
		} else if end.Unix() > 0 && fact.Key != "" { // mapped columns have no kind, and need not belong together
			if over == nil {
				over = map[string]time.Time{}
			}
			over[fact.Key] = end
		}
	}
	for _, fact := range r.facts {
		switch fact.Field {
		case fieldDisabled, fieldClosedAt:
			closed = d.isSet(r, fact) && !d.endedBy(fact, over[fact.Key]) || closed
		case fieldRoles, fieldGroups:
			for name := range splitNames(fact.Text) {
				closed = closed || isClosure(roleName(name)) && d.source.system != latchkey
			}
		case fieldEnabled:
			if fact.Text == "" {
				r.note("empty cells in a column that says who is enabled, which close no account")
				continue
			}
			enabled, ok := readFlag(fact.Text)
			if closed = closed || !enabled; !ok {
				r.fail(fieldEnabled, "must be true or false")
			}
		case fieldExpires:
			end := d.endOf(r, fact)
			if closed = closed || !end.IsZero() && !end.After(d.now); end.After(d.now) {
				r.note("the dates on which open accounts were to expire")
			}
		case fieldStatus:
			closed = d.statusCloses(r, fact) || closed
		}
	}
	return closed
}

// endedBy reports whether an end is that of a closure, and not of an earlier one.
func (d *decoder) endedBy(closure fact, end time.Time) bool {
	if _, isFlag := readFlag(closure.Text); isFlag || end.IsZero() {
		return !end.IsZero()
	}
	start, err := d.dates.read(closure.Text)
	return err == nil && !start.After(end)
}

func statusKey(status string) string {
	if strings.HasPrefix(status, "-") { // -1 is not 1
		return "-" + document.Fold(status)
	}
	return document.Fold(status)
}

func (d *decoder) statusCloses(r *record, of fact) bool {
	status := statusKey(of.Text)
	if closes, named := d.statuses[status]; named {
		return closes
	}
	switch {
	case isClosure(status) || isOneOf(status, closedStatuses) ||
		slices.ContainsFunc(wordsOf(of.Text), isClosure) && !mentions(of.Text, "not no non never"):
		return true
	case isOneOf(status, openStatuses) || of.Rank == lastResort:
		return false
	}
	shown := "VALUE"
	if plainStatus().MatchString(of.Text) {
		shown = of.Text
	}
	r.problems = append(r.problems, fmt.Sprintf("%q has a status that may or may not close the account: "+
		"pass --status %[2]s=open or %[2]s=closed, or --ignore the column", of.Key, shown))
	return true
}

// plainStatus is what may be printed: a small number, or a word in one case. A stray password is seldom either.
var plainStatus = pattern(`^(-?\d{1,3}|[A-Za-z][a-z_-]{0,23}|[A-Z_-]{1,24})$`)

// parseStatuses reads texts of the form VALUE=open and VALUE=closed.
func parseStatuses(pairs []string) (map[string]bool, error) {
	statuses := map[string]bool{}
	for _, pair := range pairs {
		status, verdict, _ := strings.Cut(pair, "=")
		if statusKey(status) == "" || verdict != "open" && verdict != "closed" {
			return nil, fmt.Errorf("--status %.80q must be VALUE=open or VALUE=closed", pair)
		}
		statuses[statusKey(status)] = verdict == "closed"
	}
	return statuses, nil
}
