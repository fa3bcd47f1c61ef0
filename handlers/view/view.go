// Package view is how stored things are shown, in the APIs and under the
// command line's --json alike. It shows no hash and no key.
package view

import (
	"time"

	"github.com/latchkey/latchkey/storage"
)

// All shows each of the items.
func All[Stored, Shown any](items []Stored, show func(Stored) Shown) []Shown {
	shown := make([]Shown, len(items))
	for i, item := range items {
		shown[i] = show(item)
	}
	return shown
}

func atOrNull(instant storage.Instant) *time.Time {
	if instant == 0 {
		return nil
	}
	return new(instant.WholeSeconds())
}
