package api

import (
	"cmp"
	"strconv"
)

const defaultPage = 100

// Paging picks a page of a list.
type Paging struct {
	Cursor int64 `json:"cursor,omitzero" doc:"The next_cursor of the page before."`
	Limit  int   `json:"limit,omitzero" doc:"1 to 1000; the default is 100."`
}

// Size returns the limit or its default.
func (p Paging) Size() int { return cmp.Or(p.Limit, defaultPage) }

// Next is the part of a page that leads to the next one.
type Next struct {
	Cursor *string `json:"next_cursor" doc:"Null on the last page."`
}

// NextAt returns the way to the page after a cursor, which is 0 if there is none.
func NextAt(cursor int64) Next {
	if cursor == 0 {
		return Next{}
	}
	return Next{Cursor: new(strconv.FormatInt(cursor, 10))}
}
