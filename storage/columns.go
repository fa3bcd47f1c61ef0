package storage

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// Instant is a stored time: microseconds since the Unix epoch. Zero is "never".
type Instant int64

// At converts a time for storing.
func At(t time.Time) Instant { return Instant(t.UnixMicro()) }

// Now is the current time for storing.
func Now() Instant { return At(time.Now()) }

// Time returns the instant in UTC.
func (i Instant) Time() time.Time { return time.UnixMicro(int64(i)).UTC() }

// Unix returns the instant in whole seconds, as tokens carry it.
func (i Instant) Unix() int64 { return i.Time().Unix() }

// Add returns the instant d later.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d.Microseconds()) }

// WholeSeconds returns the instant as answers show it: in UTC, without a fraction.
func (i Instant) WholeSeconds() time.Time { return i.Time().Truncate(time.Second) }

// Millis is a stored duration in milliseconds.
type Millis int64

// Duration converts the stored value.
func (m Millis) Duration() time.Duration { return time.Duration(m) * time.Millisecond }

// Words is a list stored as one text. Its items hold no white space.
type Words []string

// String joins the words with spaces.
func (w Words) String() string { return strings.Join(w, " ") }

// Value implements driver.Valuer.
func (w Words) Value() (driver.Value, error) { return w.String(), nil }

// Scan implements sql.Scanner. The result is never nil.
func (w *Words) Scan(value any) error {
	switch text := value.(type) {
	case nil:
		*w = Words{}
	case string:
		*w = strings.Fields(text)
	case []byte:
		*w = strings.Fields(string(text))
	default:
		return fmt.Errorf("cannot read %T as a list of words", value)
	}
	return nil
}

// Lines is a list stored as one text. Its items hold no line end.
type Lines []string

// Value implements driver.Valuer.
func (l Lines) Value() (driver.Value, error) { return strings.Join(l, "\n"), nil }

// Scan implements sql.Scanner. The result is never nil.
func (l *Lines) Scan(value any) error {
	var text sql.NullString
	err := text.Scan(value)
	*l = strings.FieldsFunc(text.String, func(r rune) bool { return r == '\n' })
	return err
}

// Pairs is names with values, stored as a JSON object. Most reads never look inside, so it stays text.
type Pairs string

// PairsOf converts values for storing.
func PairsOf(values map[string]string) (Pairs, error) {
	if len(values) == 0 {
		return "", nil
	}
	encoded, err := json.Marshal(values)
	return Pairs(encoded), err
}

// Map returns the values. It is never nil.
func (p Pairs) Map() map[string]string {
	values := map[string]string{}
	_ = json.Unmarshal([]byte(p), &values) // Only PairsOf writes one, and an empty one has no values.
	return values
}
