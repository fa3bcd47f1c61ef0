package transfer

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
	// MaxFileBytes is the size of the largest file that can be imported.
	MaxFileBytes   = 8 << 30
	maxRecordBytes = 1 << 20
	// headBytes is how far into a file its header, or its list of users, must start.
	headBytes = 64 << 10
)

var errRecordTooLong = errors.New("a row is longer than 1 MiB; is a quote left open?")

// source is a file whose records can be read more than once.
type source struct {
	file     *io.SectionReader
	encoding encoding.Encoding
	columns  *columns
}

// each visits the records in order. It tells progress how many bytes it has read.
func (s *source) each(progress func(int64), visit func(*record) error) error {
	raw := io.NewSectionReader(s.file, 0, s.file.Size())
	text := bufio.NewReaderSize(s.encoding.NewDecoder().Reader(raw), headBytes)
	head, err := text.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	switch start := string(bytes.TrimSpace(head)); {
	case start == "" && len(head) < headBytes:
		return errors.New("the file is empty")
	case strings.HasPrefix(start, "```"):
		return errors.New("the file starts with a Markdown fence: remove the ``` lines")
	case strings.HasPrefix(start, "//") || strings.HasPrefix(start, "/*"):
		return errors.New("the file starts with a comment: remove it")
	}
	in := &rationed{Reader: text}
	in.renew()
	var last int64
	next := func(r *record) error {
		in.renew()
		last = r.row
		position, _ := raw.Seek(0, io.SeekCurrent)
		progress(position)
		return visit(r)
	}
	if head = bytes.Clone(head); isJSON(head) {
		err = s.readJSON(in, head, next)
	} else {
		err = s.readCSV(in, head, next)
	}
	if errors.Is(err, errRecordTooLong) {
		return fmt.Errorf("after row %d: %w", last, errRecordTooLong)
	}
	return err
}

// rationed stops a parser from buffering the whole file as one record.
type rationed struct {
	io.Reader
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
