package feed

import (
	"math/big"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// A cursor that is misread would skip revocations.
func FuzzCursor(f *testing.F) {
	for _, seed := range []string{
		"", "0", "007", "9223372036854775807", "9223372036854775808", "-1", "+1", "1_0", "0x10", " 1",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, cursor string) {
		got, err := parseCursor(cursor)
		want, _ := new(big.Int).SetString("0"+cursor, 10)
		if strings.Trim(cursor, "0123456789") != "" || !want.IsInt64() {
			if !refusal.Is(err, refusal.Invalid) {
				t.Errorf("read %d, %v; want a refusal", got, err)
			}
		} else if err != nil || got != want.Int64() {
			t.Errorf("read %d, %v; want %s", got, err, want)
		}
	})
}
