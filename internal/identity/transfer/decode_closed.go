package transfer

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/identity/transfer/document"
)

// The folded statuses that mean the same everywhere, beside the words in closures.
const (
	openStatuses = "active enabled activated ok normal open pending new registered invited approved confirmed verified " +
		"unconfirmed unverified pendingverification pendingconfirmation externalprovider"
	closedStatuses = "cancelled canceled rejected denied deprovisioned pendingdeletion compromised"
)

// readFlag reads yes or no, as databases and spreadsheets write them.
func readFlag(text string) (set, ok bool) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "1", "1.0", "on", "waar", "wahr", "vrai", "ja", "oui", "0x01", "\x01":
		return true, true
	case "", "false", "f", "no", "n", "0", "0.0", "off", "onwaar", "falsch", "faux", "nee", "nein", "non", "0x00", "\x00":
		return false, true
	}
	return false, false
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

// isAhead reads the end of something. It reports whether there is one, and whether it is yet to come.
func (d *decoder) isAhead(r *record, of fact) (given, ahead bool) {
	if strings.HasPrefix(of.Text, "9999-") || isOneOf(strings.ToLower(of.Text), "infinity forever permanent") {
		return true, true
	}
	moment, err := d.dates.read(of.Text)
	if err != nil {
		r.fail(of.Field, err.Error())
		return true, true
	}
	return moment.Unix() > 0, moment.After(d.now)
}

// closed reports whether any marker closes the account. A closure is over only if its own end has passed.
func (d *decoder) closed(r *record) (closed bool) {
	var over []string
	for _, fact := range r.facts {
		if fact.Field != fieldClosedUntil {
			continue
		}
		if given, ahead := d.isAhead(r, fact); ahead {
			closed = true
			r.note("the ends of bans and locks: these accounts stay closed until you enable them")
		} else if given {
			over = append(over, fact.Key)
		}
	}
	for _, fact := range r.facts {
		switch fact.Field {
		case fieldDisabled, fieldClosedAt:
			// Columns that the operator has mapped have no kind, and need not belong together.
			closed = d.isSet(r, fact) && (fact.Key == "" || !slices.Contains(over, fact.Key)) || closed
		case fieldEnabled:
			enabled, ok := readFlag(fact.Text)
			if closed = closed || !enabled; !ok {
				r.fail(fieldEnabled, "must be true or false")
			}
		case fieldExpires:
			given, ahead := d.isAhead(r, fact)
			if closed = closed || given && !ahead; ahead {
				r.note("the dates on which open accounts were to expire")
			}
		case fieldStatus:
			closed = d.statusCloses(r, fact.Text) || closed
		}
	}
	return closed
}

func statusKey(status string) string {
	if strings.HasPrefix(status, "-") { // -1 is not 1
		return "-" + document.Fold(status)
	}
	return document.Fold(status)
}

func (d *decoder) statusCloses(r *record, text string) bool {
	status := statusKey(text)
	if closes, named := d.statuses[status]; named {
		return closes
	}
	if isOneOf(status, openStatuses) {
		return false
	}
	if marker, _ := markerMeaning(status); marker.Field != fieldDisabled && !isOneOf(status, closedStatuses) {
		r.fail(fieldStatus, "is a value that may or may not close the account: pass --status VALUE=open or "+
			"VALUE=closed, or --ignore the column")
	}
	return true
}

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
