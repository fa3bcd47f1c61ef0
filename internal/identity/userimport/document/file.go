// Package document reads a file of records in any of the formats that systems
// export, and knows nothing of what the records mean.
package document

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
)

const (
	// MaxFileBytes is the size of the largest file that can be read.
	MaxFileBytes   = 8 << 30
	maxRecordBytes = 1 << 20
	// headBytes is how far into a file its header must start.
	headBytes = 64 << 10
)

var errRecordTooLong = errors.New("a row is longer than 1 MiB; is a quote left open?")

// Entry is one record of a file.
type Entry struct {
	Row int64
	// Value is an object.
	Value
	// Unreadable says why the row as a whole makes no sense. Cells or Raw then keeps what it held.
	Unreadable string
	// Unbounded says that it is not even known where that row ends.
	Unbounded bool
	// Cells are those of a table's row, and Raw is a line of JSON that is not valid.
	Cells []string
	Raw   string
}

// Hint says how much a name tells about where the records are.
type Hint int

// The hints, from the weakest.
const (
	Unknown Hint = iota
	Known
	// Key is a name by which a row can point to a user.
	Key
	Email
)

// Options settle what a file leaves open.
type Options struct {
	// Encoding may be empty.
	Encoding string
	Hint     func(name string) Hint
}

// reader visits the entries of a text. It renews the text's ration as it goes.
type reader func(in *rationed, visit func(*Entry) error) error

// File is a file whose entries can be read more than once.
type File struct {
	// Format names it for people.
	Format string
	// Header has the names of a table's columns, and is nil for other formats.
	Header []string
	// Envelope has the folded names that stand before the list of entries, at the top of a document.
	Envelope []string
	// GuessedEncoding says that the file was taken for Windows-1252.
	GuessedEncoding bool

	data     *io.SectionReader
	encoding encoding.Encoding
	hint     func(string) Hint
	// classicMac says that lines end in a bare carriage return.
	classicMac bool
	read       reader
}

// Open works out a file's encoding and format from its content.
func Open(data *io.SectionReader, options Options) (f *File, err error) {
	if data.Size() > MaxFileBytes {
		return nil, errors.New("the file is larger than 8 GiB: split it")
	}
	f = &File{data: data, hint: options.Hint}
	if f.encoding, f.GuessedEncoding, err = detectEncoding(data, options.Encoding); err != nil {
		return nil, err
	}
	head, err := io.ReadAll(io.LimitReader(f.text(), headBytes))
	if err != nil {
		return nil, err
	}
	if bytes.Count(head, []byte("\r")) > 2*bytes.Count(head, []byte("\n")) {
		f.classicMac, head = true, bytes.ReplaceAll(head, []byte("\r"), []byte("\n"))
	}
	switch start := string(bytes.TrimSpace(head)); {
	case start == "" && len(head) < headBytes:
		return nil, errors.New("the file is empty")
	case strings.HasPrefix(start, "```"):
		return nil, errors.New("the file starts with a Markdown fence: remove the ``` lines")
	case strings.HasPrefix(start, "//") || strings.HasPrefix(start, "/*"):
		return nil, errors.New("the file starts with a comment: remove it")
	case isJSON(head):
		f.openJSON(head)
	case isLDIF(head):
		f.Format, f.read = "LDIF", readLDIF
	case isYAML(head):
		err = f.openYAML()
	case !f.openVertical(head) && !f.openAligned(head):
		err = f.openDelimited(head)
	}
	return f, err
}

// Size returns the file's size in bytes.
func (f *File) Size() int64 { return f.data.Size() }

// Lossy says that the text was converted, which turns bad bytes into U+FFFD.
func (f *File) Lossy() bool { return f.encoding != encoding.Nop }

// text returns the file from its start, in UTF-8.
func (f *File) text() *rationed {
	raw := io.NewSectionReader(f.data, 0, f.data.Size())
	in := &rationed{Reader: bufio.NewReaderSize(f.encoding.NewDecoder().Reader(raw), headBytes), raw: raw}
	if f.classicMac {
		in.Reader = classicMac{in.Reader}
	}
	in.renew()
	return in
}

// Each visits the entries in order, each with the number of bytes read so far.
func (f *File) Each(visit func(entry *Entry, position int64) error) error {
	var last int64
	in := f.text()
	err := f.read(in, func(entry *Entry) error {
		in.renew()
		last = entry.Row
		position, _ := in.raw.Seek(0, io.SeekCurrent)
		return visit(entry, position)
	})
	if errors.Is(err, errRecordTooLong) {
		return fmt.Errorf("after row %d: %w", last, errRecordTooLong)
	}
	return err
}

// rationed stops a parser from buffering the whole file as one record.
type rationed struct {
	io.Reader
	raw  *io.SectionReader
	left int
}

func (r *rationed) renew() { r.left = maxRecordBytes }

func (r *rationed) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, errRecordTooLong
	}
	n, err := r.Reader.Read(p[:min(len(p), r.left, 4096)])
	r.left -= n
	return n, err
}

// eachLine visits the lines without their ends, and counts them from 1.
func (r *rationed) eachLine(visit func(number int64, line string) error) error {
	lines := bufio.NewReader(r)
	for number := int64(1); ; number++ {
		line, err := lines.ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if line != "" {
			if err := visit(number, strings.TrimRight(line, "\r\n")); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
	}
}

// classicMac reads a file whose lines end in a bare carriage return.
type classicMac struct{ io.Reader }

func (m classicMac) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	for i, b := range p[:n] {
		if b == '\r' {
			p[i] = '\n'
		}
	}
	return n, err
}
