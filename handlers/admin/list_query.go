package admin

import "github.com/latchkey/latchkey/storage"

// listQuery is the query of a list that was released without pages. So it is paged only if the caller gives a limit.
type listQuery struct {
	Search string `json:"search,omitzero" doc:"Any part of a client's ID or name, or of an invited email address."`
	Cursor string `json:"cursor,omitzero" doc:"The next_cursor of the page before."`
	Limit  int    `json:"limit,omitzero" doc:"1 to 1000. Without it, the response has the whole list."`
}

func (q listQuery) filter() storage.ListFilter {
	return storage.ListFilter{Search: q.Search, After: q.Cursor, Limit: q.Limit}
}
