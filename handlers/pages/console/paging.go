package console

import (
	"cmp"
	"maps"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const pageSize = 50

// paging is the input of the "paging" template. An empty path hides its link.
type paging struct {
	First, Next string
	// ScanLimitReached is set if the search stopped at its scan limit before it filled the page.
	ScanLimitReached bool
}

// readFilters makes the filter inputs show the query's values, and returns the query's cursor.
func (r *request) readFilters(problems *refusal.Fields) int64 {
	r.PostForm = r.Form
	cursor, err := strconv.ParseInt(cmp.Or(r.text("cursor"), "0"), 10, 64)
	if err != nil || cursor < 0 {
		problems.Add("cursor", "The cursor must be a whole number")
	}
	return cursor
}

func (r *request) paging(path string, shown int, next int64) (p paging) {
	query := maps.Clone(r.Form)
	maps.DeleteFunc(query, func(name string, _ []string) bool { return name == "cursor" || r.text(name) == "" })
	if r.text("cursor") != "" {
		p.First = strings.TrimSuffix(path+"?"+query.Encode(), "?")
	}
	if next != 0 {
		query.Set("cursor", strconv.FormatInt(next, 10))
		p.Next, p.ScanLimitReached = path+"?"+query.Encode(), shown < pageSize
	}
	return p
}
