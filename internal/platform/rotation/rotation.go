// Package rotation holds the limits for replacing a secret. The old secret keeps working during an overlap, so that
// whoever uses it can switch without downtime.
package rotation

import (
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const (
	// DefaultOverlap does not apply to a client's secret, which has no overlap unless the operator asks for one.
	DefaultOverlap = 24 * time.Hour
	MaxOverlap     = 90 * 24 * time.Hour
)

func CheckOverlap(overlap time.Duration) error {
	if overlap < 0 || overlap > MaxOverlap {
		return refusal.InvalidField("overlap", "Overlap must be between 0 and 90 days")
	}
	return nil
}
