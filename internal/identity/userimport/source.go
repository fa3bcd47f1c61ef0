package userimport

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

const (
	// sampleSize is how many entries show what a file is.
	sampleSize = 100
	// maxMeanings bounds the paths whose meaning is cached.
	maxMeanings = 10_000
	// rowBits is the part of a line that is the row. The rest is the file's number.
	rowBits = 40
)

var errEnough = errors.New("enough has been read")

// File is one of the files of an import.
type File struct {
	Name string
	Data *io.SectionReader
}

// source is a file, with what it has been found to be.
type source struct {
	*document.File
	name    string
	number  int64
	system  *system
	columns *columns
	// names are the folded ones at the top of its first entries, and fields and emails what those entries give.
	names  map[string]bool
	fields map[field]bool
	emails map[string]bool
	empty  bool
	// apostrophes says that one stands before every text, as in Auth0's CSV.
	apostrophes bool

	// joinBy is set for a file that adds to the users of another: it is the field that names them.
	joinBy field
	// detailRows and groupRows count the entries that have added something.
	detailRows, groupRows int64

	meanings map[string]meaning
}

// openSource recognises a file by its first entries. What is wrong with them is found when it is read whole.
func openSource(file File, number int, encoding string, known *columns) (*source, error) {
	opened, err := document.Open(file.Data, document.Options{Encoding: encoding, Hint: known.hint})
	if err != nil {
		return nil, err
	}
	s := &source{
		File: opened, name: file.Name, number: int64(number), meanings: map[string]meaning{},
		names: map[string]bool{}, fields: map[field]bool{}, emails: map[string]bool{},
	}
	var entries []*document.Entry
	_ = s.Each(func(entry *document.Entry, _ int64) error {
		if entries = append(entries, entry); len(entries) == sampleSize {
			return errEnough
		}
		return nil
	})
	s.empty = len(entries) == 0
	s.survey(entries)
	// The sample must leave no trace: what a column means can change once it is known how the files belong together.
	s.columns = known.blank()
	for _, entry := range entries {
		r := s.record(entry)
		for _, fact := range r.facts {
			s.fields[fact.Field] = s.fields[fact.Field] || fact.Text != ""
		}
		if email := r.first(fieldEmail); email != "" && s.system == anySystem {
			s.emails[ownerKey(fieldEmail, email)] = true
		}
	}
	s.columns = known
	clear(s.meanings)
	return s, nil
}

func (s *source) survey(entries []*document.Entry) {
	s.names["("+strings.ToLower(s.Format)+")"] = true
	for _, name := range s.Envelope {
		s.names["("+name+")"] = true
	}
	for _, name := range s.Header {
		s.names[document.Fold(name)] = true
	}
	named, emails, marked := "", 0, 0
	for _, entry := range entries {
		for _, member := range entry.Members {
			s.names[document.Fold(member.Name)] = true
		}
		if email := entry.Get("email").Text; email != "" {
			emails++
			if withoutApostrophe(email) != email {
				marked++
			}
		}
		if strings.HasPrefix(withoutApostrophe(entry.Get("userid").Text), "auth0|") {
			s.names["(auth0)"] = true
		}
		if text := entry.Get(document.Fold(sourceColumn)).Text; text != "" {
			named = text
		}
	}
	s.system = recognise(s.names)
	if i := slices.IndexFunc(systems, func(known *system) bool { return known.name == named }); i >= 0 {
		s.system = systems[i]
	}
	s.apostrophes = s.Header != nil && emails > 0 && marked == emails && s.system != latchkey
}

// withoutApostrophe takes one from the front, also if an editor has curled it.
func withoutApostrophe(text string) string {
	if first, size := utf8.DecodeRuneInString(text); strings.ContainsRune("'‘’", first) {
		return text[size:]
	}
	return text
}

// gives reports whether any of the first entries has a field.
func (s *source) gives(f field) bool { return s.fields[f] }

// meaningOf says what a member means. Its name is its path without the wrappers.
func (s *source) meaningOf(path, name string) meaning {
	found, cached := s.meanings[path]
	if cached {
		return found
	}
	found, given := s.columns.byOperator(path)
	if !given {
		found = s.usualMeaningOf(path, name)
	}
	if found.Field == fieldStatus {
		found.Key = path[:min(len(path), 64)] // for its problems
	} else if found.Field.closes() && found.Key != "" {
		s.columns.closures[found.Key] = true
	}
	if found.Field == fieldTOTP || found.Field == fieldFactorOn || found.Field == fieldFactorSince {
		s.columns.knowsFactors = true
	}
	if len(s.meanings) < maxMeanings {
		s.meanings[strings.Clone(path)] = found
	}
	return found
}

func (s *source) usualMeaningOf(path, name string) meaning {
	folded, found := document.Fold(path), usualMeaning(path)
	if found.Field == unknown && name != path {
		found = usualMeaning(name)
	}
	if f, special := s.system.columns[folded]; special {
		return meaning{Field: f, Rank: exact}
	}
	switch {
	case isOneOf(folded, s.system.harmless):
		return meaning{Field: fieldIgnored}
	case folded == "state" && (s.names["city"] || s.names["zip"] || s.names["postalcode"] || s.names["country"]):
		return meaning{Field: fieldStatus, Rank: lastResort} // probably part of an address
	case s.joinBy != unknown && folded == "expiresat" && s.names["provider"]: // of the provider's token
		return meaning{Field: fieldIgnored}
	case s.joinBy != unknown && folded == "secret":
		return meaning{Field: fieldSuspect}
	case name != path && mentions(path, "profile traits") &&
		(found.Field == fieldRoles || found.Field == fieldGroups || found.Field == fieldIdentity): // users edit these
		return meaning{Field: fieldIgnored}
	case s.joinBy != unknown && found.Field.closes(): // it may be the row that is deleted, and not the user
		return meaning{Field: fieldSuspect}
	case s.joinBy != unknown && folded == "id" && s.names["userid"]:
		return meaning{Field: fieldIgnored}
	case found.Field == unknown && looksLikeProtection(path):
		return meaning{Field: fieldSuspect}
	}
	return found
}

// record says what an entry holds.
func (s *source) record(entry *document.Entry) *record {
	r := &record{line: s.number<<rowBits | entry.Row, entry: entry, facts: make([]fact, 0, len(entry.Members))}
	if entry.Unreadable != "" {
		r.problems = []string{entry.Unreadable}
		return r
	}
	if s.apostrophes {
		for i := range entry.Members {
			entry.Members[i].Text = withoutApostrophe(entry.Members[i].Text)
		}
	}
	value := entry.Value
	var details document.Value
	if s.names[document.Fold(problemColumn)] {
		details = value.Take(document.Fold(detailsColumn))
		value.Take(document.Fold(problemColumn), document.Fold(sourceColumn))
		r.isDetail = len(value.Members) == 0 // it only speaks of the next line
	}
	if s.system.read != nil && !r.isDetail {
		value.Members = s.columns.withoutIgnored(value.Members)
		s.system.read(&value, r)
	}
	s.walk(r, value, "", "")
	if !details.Empty() {
		r.takeBack(details)
	}
	if s.joinBy != unknown && !r.isDetail {
		s.makeDetail(r)
	}
	return r
}

// takeBack adds the details that a report of skipped rows has kept.
func (r *record) takeBack(details document.Value) {
	var facts []fact
	if err := json.Unmarshal([]byte(details.Text), &facts); err != nil {
		r.problems = append(r.problems, detailsColumn+" is damaged")
	}
	r.addDetails(facts)
}

// each visits the records, each with the number of bytes read so far.
func (s *source) each(visit func(*record, int64) error) error {
	return s.Each(func(entry *document.Entry, position int64) error { return visit(s.record(entry), position) })
}

// sources are the files of one import.
type sources []*source

// place names a line for people.
func (all sources) place(line int64) string {
	row := fmt.Sprint("row ", line&(1<<rowBits-1))
	if len(all) == 1 {
		return row
	}
	return all.of(line).name + " " + row
}

func (all sources) of(line int64) *source { return all[line>>rowBits] }
