package userimport

import (
	"bufio"
	"cmp"
	"context"
	"encoding/csv"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

// maxSkipped bounds the problems that are held in memory.
const maxSkipped = 100_000

// A report of skipped rows has each as it came, after these columns. With them it can be imported by itself.
const (
	problemColumn = "import_problem"
	sourceColumn  = "import_source"
	detailsColumn = "import_details"
)

var reportColumns = []string{problemColumn, sourceColumn, detailsColumn}

// skip takes the bad rows out of staging. It reads the files again, to write those rows down and count the others.
func (r *run) skip(ctx context.Context) error {
	if err := r.staging.Drop(ctx, slices.Collect(maps.Keys(r.bad))); err != nil {
		return err
	}
	r.tally.SkippedRows = int64(len(r.bad))
	write := func(to io.Writer) error {
		out := bufio.NewWriter(to) // it keeps its first error for Flush
		writeRow := r.reportWriter(out)
		err := r.eachUser(ctx, "Setting bad rows aside", func(row *record, user *arrival) error {
			if problems := r.bad[row.line]; problems != nil {
				return writeRow(row, r.remarks(row, problems))
			}
			if r.tally.countNotes(r.sources, row); user != nil {
				r.tally.count(user)
			}
			return ctx.Err()
		})
		return cmp.Or(err, out.Flush())
	}
	if r.DryRun {
		return write(io.Discard)
	}
	return r.SaveSkipped(write)
}

// remarks returns the cells of reportColumns.
func (r *run) remarks(row *record, problems []string) []string {
	details := slices.Clone(row.details)
	for _, fact := range row.facts { // the names of groups are in other entries too
		name := r.groups[ownerKey(fieldID, fact.Text)]
		if name != "" && (fact.Field == fieldGroups || fact.Field == fieldGroupID) {
			fact.Field, fact.Text = fieldGroups, name
			details = append(details, fact)
		}
	}
	var encoded []byte
	if len(details) > 0 {
		encoded, _ = json.Marshal(details, jsontext.AllowInvalidUTF8(true)) // facts hold only text
	}
	return []string{
		r.sources.place(row.line) + ": " + strings.Join(problems, "; "), r.sources.of(row.line).system.name,
		string(encoded),
	}
}

// reportWriter writes CSV if the users came in tables with the same columns, and else JSON Lines.
func (r *run) reportWriter(out *bufio.Writer) func(row *record, remarks []string) error {
	files := slices.DeleteFunc(slices.Clone(r.sources), func(s *source) bool { return s.joinBy != unknown })
	header := files[0].Header
	if header == nil || slices.ContainsFunc(files, func(s *source) bool { return !slices.Equal(s.Header, header) }) {
		return func(row *record, remarks []string) error { return writeSkippedJSON(out, row.entry, remarks) }
	}
	old := 0 // a report that is fed back has those columns already
	if len(header) > len(reportColumns) && slices.Equal(header[:len(reportColumns)], reportColumns) {
		old = len(reportColumns)
	}
	table := csv.NewWriter(out)
	writeCells := func(first, rest []string) error {
		cells := slices.Concat(first, rest[min(old, len(rest)):])
		for i, cell := range cells {
			cells[i] = document.Guard(cell)
		}
		return table.Write(cells)
	}
	_ = writeCells(reportColumns, header)
	return func(row *record, remarks []string) error { return writeCells(remarks, row.entry.Cells) }
}

func writeSkippedJSON(out *bufio.Writer, entry *document.Entry, remarks []string) error {
	object := document.Value{Shape: document.Object}
	for i, name := range reportColumns {
		if remarks[i] != "" {
			object.Members = append(object.Members, document.Named(name, remarks[i]))
		}
	}
	for _, member := range entry.Members {
		if !slices.Contains(reportColumns, member.Name) {
			object.Members = append(object.Members, member)
		}
	}
	line := append(object.AppendJSON(nil), '\n')
	if entry.Unreadable != "" { // it follows on a line of its own, as broken as it came
		raw := cmp.Or(entry.Raw, strings.Join(entry.Cells, ","))
		line = append(line, strings.NewReplacer("\r", " ", "\n", " ").Replace(raw)+"\n"...)
	}
	_, err := out.Write(line)
	return err
}
