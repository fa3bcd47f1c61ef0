// Package view defines the JSON of stored records, for both the APIs and the command line's --json. A view never
// includes a hash or a private key.
package view

import (
	"time"

	"github.com/latchkey/latchkey/storage"
)

// Map returns the result of calling show on each item.
func Map[Stored, Shown any](items []Stored, show func(Stored) Shown) []Shown {
	shown := make([]Shown, len(items))
	for i, item := range items {
		shown[i] = show(item)
	}
	return shown
}

func atOrNull(at storage.Timestamp) *time.Time {
	if at == 0 {
		return nil
	}
	return new(at.WholeSeconds())
}
