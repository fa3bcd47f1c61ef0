package api

import (
	"cmp"
	"strconv"
)

const defaultPage = 100

type Paging struct {
	Cursor int64 `json:"cursor,omitzero" doc:"The next_cursor of the page before."`
	Limit  int   `json:"limit,omitzero" doc:"1 to 1000; the default is 100."`
}

func (p Paging) Size() int { return cmp.Or(p.Limit, defaultPage) }

// Next is the field of a list response that points to the next page.
type Next struct {
	Cursor *string `json:"next_cursor" doc:"Null on the last page."`
}

// NextAt returns the Next for a cursor. A cursor of 0 means that there is no next page.
func NextAt(cursor int64) Next {
	if cursor == 0 {
		return Next{}
	}
	return Next{Cursor: new(strconv.FormatInt(cursor, 10))}
}
