package console

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// readFilters makes the filter inputs show the query's values, and returns the query's cursor.
func (r *request) readFilters(problems *refusal.Fields) int64 {
	r.PostForm = r.Form
	cursor, err := strconv.ParseInt(cmp.Or(r.text("cursor"), "0"), 10, 64)
	if err != nil || cursor < 0 {
		problems.Add("cursor", "The cursor must be a whole number")
	}
	return cursor
}

// paging returns the links for a page of a search that may have stopped at its scan limit.
func (r *request) paging(shown int, next int64) page.Paging {
	if next == 0 {
		return page.PagingTo(r.Call, "")
	}
	links := page.PagingTo(r.Call, strconv.FormatInt(next, 10))
	links.ScanLimitReached = shown < page.ListSize
	return links
}

// readSearch makes the search input show the query's value, and returns that value.
func (r *request) readSearch() string {
	r.PostForm = r.Form
	return r.text("search")
}

func (r *request) listFilter() storage.ListFilter {
	return storage.ListFilter{Search: r.readSearch(), After: r.text("cursor"), Limit: page.ListSize}
}

// searchInMemory returns the requested page of the items whose text contains the search, ignoring case.
func searchInMemory[Item any](r *request, all []Item, text func(Item) string) (page.List[Item], error) {
	search := strings.ToLower(r.readSearch())
	return page.Paginate(r.Call,
		slices.DeleteFunc(all, func(item Item) bool { return !strings.Contains(strings.ToLower(text(item)), search) }))
}
