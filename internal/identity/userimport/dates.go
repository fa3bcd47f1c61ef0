package userimport

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

// DateOrder says how to read 01/02/2024.
type DateOrder string

// With an empty DateOrder, the order is detected from the file's other dates.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

var errNotDate = errors.New("is not a date from 1970 on; write it as 2024-03-31 or 2024-03-31T14:30:00Z")

// The patterns are compiled on first use, so that a server that never imports does not hold them in memory.
var (
	numericDate = pattern(`^(\d{1,2})([/.-]) ?(\d{1,2})[/.-] ?(\d{4}|\d{2})\b`)
	clockPart   = pattern(
		`(?i)(?:T|,? at |,? )(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([AP]M)? ?(?:Z|UTC|GMT)??(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?(?: UTC| \(.*\))?$`)
	exponentForm = pattern(`^\d[.,](\d+)[eE]\+?\d\d?$`)
	ordinal      = pattern(`(\d)(?:st|nd|rd|th)\b`)
)

func pattern(text string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(text) })
}

type dateReader struct {
	// zone applies to times that have no offset.
	zone *time.Location
	// order is --date-order. If it is empty, detectOrder is called for an ambiguous date.
	order       DateOrder
	detectOrder func() DateOrder
}

// read parses a date or time. It returns the zero time for the values that mean "never".
func (d dateReader) read(text string) (time.Time, error) {
	if text == "" || text == "0" || text == "-infinity" || strings.HasPrefix(text, "0000-00-00") ||
		strings.HasPrefix(text, "0001-01-01") {
		return time.Time{}, nil
	}
	moment, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		moment, err = d.readOther(strings.Join(strings.Fields(text), " "))
	}
	if err == nil && (moment.Unix() < 0 || moment.UTC().Year() > 9999) {
		err = errNotDate
	}
	return moment, err
}

func (d dateReader) readOther(text string) (time.Time, error) {
	if moment, err := time.Parse("20060102150405Z0700", text); err == nil { // LDAP
		return moment, nil
	}
	if whole, fraction, _ := strings.Cut(text, "."); isDigits(whole+fraction) && len(whole) != len("20240331") {
		return readNumber(whole, fraction)
	}
	if m := exponentForm().FindStringSubmatch(text); m != nil {
		return readExponent(text, m[1])
	}
	clock, layout := "", ""
	if m := clockPart().FindStringSubmatch(text); m != nil {
		text, clock, layout = strings.TrimSuffix(text, m[0]), " "+m[1], " 15:04"
		if m[2] != "" {
			layout = " 3:04"
		}
		if strings.Count(m[1], ":") == 2 {
			layout += ":05"
		}
		if m[2] != "" {
			clock, layout = clock+strings.ToUpper(m[2]), layout+"PM"
		}
		if offset := strings.ReplaceAll(m[3], ":", ""); offset != "" {
			if offset[0] != '+' && offset[0] != '-' {
				offset = "+00"
			}
			clock, layout = clock+" "+(offset + "00")[:5], layout+" -0700"
		}
	}
	day, err := d.readDay(text)
	if err != nil {
		return day, err
	}
	moment, err := time.ParseInLocation(time.DateOnly+layout, day.Format(time.DateOnly)+clock, d.zone)
	if err != nil {
		return moment, errNotDate
	}
	return moment, nil
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// readNumber tells Unix seconds, milliseconds and microseconds apart by their size.
func readNumber(whole, fraction string) (time.Time, error) {
	count, _ := strconv.ParseInt(whole, 10, 64)
	switch len(whole) {
	case 5:
		return time.Time{}, errors.New(
			"looks like a spreadsheet's day number, which counts from 1900 or 1904; format the column as dates")
	case 9, 10:
		nanos, _ := strconv.ParseInt((fraction + "000000000")[:9], 10, 64)
		return time.Unix(count, nanos), nil
	case 12, 13:
		return time.UnixMilli(count), nil
	case 15, 16:
		return time.UnixMicro(count), nil
	}
	return time.Time{}, errNotDate
}

// readExponent parses a Unix time written as a float, but rejects one that a spreadsheet has rounded.
func readExponent(text, decimals string) (time.Time, error) {
	const spreadsheetDecimals = 5
	if len(decimals) <= spreadsheetDecimals && strings.Contains(text, "E") {
		return time.Time{}, errors.New("looks like a Unix time that a spreadsheet has rounded; export it again as text")
	}
	number, _ := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64) // the pattern has checked it
	whole, fraction, _ := strings.Cut(strconv.FormatFloat(number, 'f', -1, 64), ".")
	return readNumber(whole, fraction)
}

func (d dateReader) readDay(text string) (time.Time, error) {
	layouts := []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "20060102",
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "2-Jan-06", "2 Jan 06",
		"Jan 2 2006", "January 2 2006",
		"Mon 2 Jan 2006", "Mon Jan 2 2006", "Monday January 2 2006", "Monday 2 January 2006",
	}
	if m := numericDate().FindStringSubmatch(text); m != nil && m[0] == text {
		order := cmp.Or(d.order, impliedOrder(text))
		if order == "" && strings.TrimLeft(m[1], "0") != strings.TrimLeft(m[3], "0") {
			if order = d.detectOrder(); order == "" {
				return time.Time{}, fmt.Errorf("%s can be day first or month first; pass --date-order dmy or mdy", text)
			}
		}
		text, layouts = m[1]+"/"+m[3]+"/"+m[4], []string{"2/1/2006", "2/1/06"}
		if order == MonthFirst {
			layouts = []string{"1/2/2006", "1/2/06"}
		}
	} else if strings.ContainsAny(text, " ,") {
		text = ordinal().ReplaceAllString(strings.NewReplacer(",", "", ". ", " ").Replace(text), "$1")
	}
	for _, layout := range layouts {
		if day, err := time.Parse(layout, text); err == nil {
			return day, nil
		}
	}
	return time.Time{}, errNotDate
}

// impliedOrder returns the order of an unambiguous date, such as 25/11/2023, or else "".
func impliedOrder(text string) DateOrder {
	m := numericDate().FindStringSubmatch(text)
	if m == nil {
		return ""
	}
	first, _ := strconv.Atoi(m[1])
	second, _ := strconv.Atoi(m[3])
	switch {
	case second > 12:
		return MonthFirst
	case first > 12 || m[2] == ".": // with dots, the day comes first by custom
		return DayFirst
	}
	return ""
}

// detectDateOrder returns the order of the file's unambiguous dates, or "" if there are none or they disagree.
func (s *source) detectDateOrder() DateOrder {
	seen := map[DateOrder]bool{}
	err := s.each(func(r *record, _ int64) error {
		for _, fact := range r.facts {
			if fact.Field >= fieldCreated && fact.Field <= fieldLastLogin || fact.Field == fieldVerified ||
				fact.Field.closes() {
				seen[impliedOrder(fact.Text)] = true
			}
		}
		return nil
	})
	switch {
	case err != nil || seen[DayFirst] == seen[MonthFirst]:
		return ""
	case seen[DayFirst]:
		return DayFirst
	}
	return MonthFirst
}
