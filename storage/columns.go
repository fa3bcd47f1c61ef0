package storage

import (
	"database/sql/driver"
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
