package document

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/ianaindex"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// detectEncoding tries the byte-order mark, then the encoding that the operator named, then the content. guessed is
// true if it fell back to Windows-1252.
func detectEncoding(file *io.SectionReader, named string) (found encoding.Encoding, guessed bool, err error) {
	start := make([]byte, 4)
	n, err := file.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	has := func(marks ...string) bool {
		return slices.ContainsFunc(marks, func(mark string) bool { return bytes.HasPrefix(start[:n], []byte(mark)) })
	}
	switch {
	case has("PK\x03\x04", "\xd0\xcf\x11\xe0", "\x1f\x8b"):
		return nil, false, errors.New("this is a workbook or an archive: unpack it, or save it as CSV")
	case has("\xff\xfe\x00\x00", "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), false, nil
	case has("\xff\xfe", "\xfe\xff"):
		return utf.UTF16(utf.LittleEndian, utf.UseBOM), false, nil
	case has("\xef\xbb\xbf"):
		return utf.UTF8BOM, false, nil
	case named != "":
		if found, _ = ianaindex.IANA.Encoding(named); found == nil {
			return nil, false, fmt.Errorf(
				"--encoding %.40q is unknown: use a name such as windows-1250, shift_jis or macintosh", named)
		}
		return found, false, nil
	case n == 4 && start[1] == 0 && start[3] == 0:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM), false, nil
	case n == 4 && start[0] == 0 && start[2] == 0:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM), false, nil
	}
	return detectUnmarked(io.NewSectionReader(file, 0, file.Size()))
}

// detectUnmarked reads the whole file, because the only non-ASCII character may be in the last row.
func detectUnmarked(file io.Reader) (encoding.Encoding, bool, error) {
	var firstInvalid, line int
	western, hasUTF8 := true, false
	for in := bufio.NewReaderSize(file, maxRecordBytes); ; {
		text, err := in.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) { // do not cut a character in two
			text = bytes.Clone(text)
			rest, _ := in.Peek(utf8.UTFMax - 1)
			for _, b := range rest {
				if utf8.RuneStart(b) {
					break
				}
				text = append(text, b)
				_, _ = in.Discard(1)
			}
		} else if line++; err != nil && !errors.Is(err, io.EOF) {
			return nil, false, err
		}
		if utf8.Valid(text) {
			hasUTF8 = hasUTF8 || utf8.RuneCount(text) < len(text)
		} else if western = western && looksWestern(text); firstInvalid == 0 {
			firstInvalid = max(line, 1)
		}
		if errors.Is(err, io.EOF) {
			break
		}
	}
	switch {
	case firstInvalid == 0:
		return encoding.Nop, false, nil
	case hasUTF8:
		return nil, false, fmt.Errorf(
			"line %d is not UTF-8, but other lines are: save the whole file as UTF-8, or pass --encoding", firstInvalid)
	case !western:
		return nil, false, fmt.Errorf("line %d is not UTF-8, and the file does not read as Windows-1252: "+
			"save it as UTF-8, or name its encoding, as in --encoding windows-1250", firstInvalid)
	}
	return charmap.Windows1252, true, nil
}

// looksWestern reports whether a line is plausible in Windows-1252. Text in other code pages decodes to runs of
// accented letters, or to symbols and capitals inside words.
func looksWestern(line []byte) bool {
	run, before := 0, ' '
	for i, b := range line {
		r := charmap.Windows1252.DecodeByte(b)
		if run++; b < utf8.RuneSelf {
			run, before = 0, r
			continue
		}
		inWord := unicode.IsLetter(before) ||
			i+1 < len(line) && unicode.IsLetter(charmap.Windows1252.DecodeByte(line[i+1]))
		switch {
		case run > 3 || r == utf8.RuneError || unicode.IsControl(r) || unicode.IsUpper(r) && unicode.IsLower(before):
			return false
		case inWord && !unicode.IsLetter(r) && !strings.ContainsRune("\u00a0‘’“”«»–—…´·€®™", r):
			return false
		}
		before = r
	}
	return true
}
