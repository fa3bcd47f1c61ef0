package storage

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// Timestamp is a stored time, in microseconds since the Unix epoch. Zero means that the time is not set.
type Timestamp int64

// At converts a time for storing.
func At(t time.Time) Timestamp { return Timestamp(t.UnixMicro()) }

// Now is the current time for storing.
func Now() Timestamp { return At(time.Now()) }

// Time returns the time in UTC.
func (t Timestamp) Time() time.Time { return time.UnixMicro(int64(t)).UTC() }

func (t Timestamp) Unix() int64 { return t.Time().Unix() }

func (t Timestamp) Add(d time.Duration) Timestamp { return t + Timestamp(d.Microseconds()) }

// WholeSeconds returns the time as responses show it: in UTC, without a fraction of a second.
func (t Timestamp) WholeSeconds() time.Time { return t.Time().Truncate(time.Second) }

// Millis is a stored duration in milliseconds.
type Millis int64

func (m Millis) Duration() time.Duration { return time.Duration(m) * time.Millisecond }

// WordList is a list that is stored as space-separated text. Its items must not contain white space.
type WordList []string

func (w WordList) String() string { return strings.Join(w, " ") }

func (w WordList) Value() (driver.Value, error) { return w.String(), nil }

// Scan implements sql.Scanner. The result is never nil.
func (w *WordList) Scan(value any) error {
	switch text := value.(type) {
	case nil:
		*w = WordList{}
	case string:
		*w = strings.Fields(text)
	case []byte:
		*w = strings.Fields(string(text))
	default:
		return fmt.Errorf("cannot read %T as a list of words", value)
	}
	return nil
}

// LineList is a list that is stored as newline-separated text. Its items must not contain a newline.
type LineList []string

func (l LineList) Value() (driver.Value, error) { return strings.Join(l, "\n"), nil }

// Scan implements sql.Scanner. The result is never nil.
func (l *LineList) Scan(value any) error {
	var text sql.NullString
	err := text.Scan(value)
	*l = strings.FieldsFunc(text.String, func(r rune) bool { return r == '\n' })
	return err
}

// StringMap is a map of strings, stored as a JSON object. It is decoded on demand, because most reads do not need it.
type StringMap string

func EncodeStringMap(values map[string]string) (StringMap, error) {
	if len(values) == 0 {
		return "", nil
	}
	encoded, err := json.Marshal(values)
	return StringMap(encoded), err
}

// Map decodes the values. The result is never nil.
func (m StringMap) Map() map[string]string {
	values := map[string]string{}
	_ = json.Unmarshal([]byte(m), &values) // This fails only for "", which has no values.
	return values
}
