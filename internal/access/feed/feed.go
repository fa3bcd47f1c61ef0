// Package feed serves the revocations to resource servers: all that still
// matter, and then each new one as it commits.
package feed

import (
	"context"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

const (
	// MaxWait is the longest that a request is held.
	MaxWait  = 30 * time.Second
	pageSize = 5000
	// pollEvery is how often a replica with waiting requests asks the database.
	// Unlike LISTEN, asking works through poolers and on SQLite.
	pollEvery = 50 * time.Millisecond
)

var errCursor = refusal.InvalidField("cursor", "The cursor is not one of this server's; start again without one")

// Entry refuses the tokens that it matches.
type Entry struct {
	Kind       string `json:"kind" enum:"token session user role client key"`
	ID         string `json:"id"`
	Generation int64  `json:"generation,omitzero" doc:"Tokens of this generation or later are spared."`
	ExpiresAt  int64  `json:"exp" doc:"When the last token that it affects expires."`
}

// Page is one answer.
type Page struct {
	Entries []Entry `json:"entries"`
	Cursor  string  `json:"cursor" doc:"For the next request, to any replica."`
	More    bool    `json:"more" doc:"Whether further entries are ready."`
}

// Feed reads the revocations.
type Feed struct {
	DB *storage.DB
	// Closing releases the waiting requests when the server stops.
	Closing <-chan struct{}

	head storage.Cache[int64]
}

// parseCursor reads a cursor. The empty one is the start.
func parseCursor(cursor string) (int64, error) {
	if cursor == "" {
		return 0, nil
	}
	position, err := strconv.ParseUint(cursor, 10, 63)
	if err != nil {
		return 0, errCursor
	}
	return int64(position), nil
}

// Read returns the entries after a cursor. If there is none, it waits for one.
func (f *Feed) Read(ctx context.Context, cursor string, wait time.Duration) (Page, error) {
	after, err := parseCursor(cursor)
	if err != nil {
		return Page{}, err
	}
	deadline := time.NewTimer(min(wait, MaxWait))
	defer deadline.Stop()
	for {
		page, last, err := f.page(ctx, after)
		if err != nil || len(page.Entries) > 0 || cursor == "" || wait <= 0 {
			return page, err
		}
		if grew, err := f.await(ctx, last, deadline.C); !grew {
			return page, err
		}
		after = last
	}
}

func (f *Feed) page(ctx context.Context, after int64) (page Page, last int64, err error) {
	// Read first: every row up to the head has committed, so the next query sees it.
	head, err := f.DB.Revocations().Head(ctx)
	if err != nil {
		return page, 0, err
	}
	if after > head {
		// A restored backup is behind its followers, but its new positions follow the clock.
		if after > int64(storage.Now()) {
			return page, 0, errCursor
		}
		after = head
	}
	rows, err := f.DB.Revocations().After(ctx, after, pageSize)
	if err != nil {
		return page, 0, err
	}
	page = Page{Entries: make([]Entry, len(rows)), More: len(rows) == pageSize}
	for i, row := range rows {
		page.Entries[i] = Entry{
			Kind: string(row.Kind), ID: row.ID, Generation: row.Generation,
			ExpiresAt: row.ExpiresAt.Add(-revocation.Slack).Unix(),
		}
		last = row.Position
	}
	if !page.More {
		last = max(last, head)
	}
	page.Cursor = strconv.FormatInt(last, 10)
	return page, last, nil
}

// await reports whether the feed has grown past a position before time ran out.
// However many requests wait, they share one query per tick.
func (f *Feed) await(ctx context.Context, position int64, deadline <-chan time.Time) (bool, error) {
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-deadline:
			return false, nil
		case <-f.Closing:
			return false, nil
		case <-ctx.Done():
			return false, nil
		}
		head, err := f.head.Since(ctx, time.Now().Add(-pollEvery/2), f.DB.Revocations().Head)
		if err != nil || head > position {
			return err == nil, err
		}
	}
}
