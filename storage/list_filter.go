package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// ListFilter selects a page of a list that is sorted by a text key. A zero field does not filter.
type ListFilter struct {
	// Search is text that a row must contain, ignoring case.
	Search string
	// After is the key of the last row of the page before.
	After string
	Limit int
}

// listing describes how a table is paged and searched.
type listing[Row any] struct {
	// searched is an SQL expression.
	keyColumn, searched string
	key                 func(*Row) string
}

// page returns the rows of a query that match the filter, and the After of the next page, or "" on the last page.
func (l listing[Row]) page(
	ctx context.Context, h Handle, query *bun.SelectQuery, filter ListFilter,
) (rows []*Row, next string, err error) {
	whereIfSet(query, l.keyColumn+" > ?", filter.After)
	whereIfSet(query, "replace(lower("+l.searched+"), lower(?), '') <> lower("+l.searched+")", filter.Search)
	if filter.Limit > 0 {
		query.Limit(int64(filter.Limit) + 1)
	}
	err = h.scan(ctx, query.Model(&rows).Order(l.keyColumn))
	if filter.Limit == 0 || len(rows) <= filter.Limit {
		return rows, "", err
	}
	return rows[:filter.Limit], l.key(rows[filter.Limit-1]), err
}
