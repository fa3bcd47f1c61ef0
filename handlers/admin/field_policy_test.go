package admin

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

func TestANewRouteRefusesFieldsWithoutEffect(t *testing.T) {
	type input struct {
		Name  *string        `json:"name"`
		Raw   jsontext.Value `json:"raw"`
		Inner struct {
			Size int `json:"size"`
		} `json:"inner"`
	}
	// Its path is a released one, and only its method is new.
	declared := web.JSON("PUT /api/admin/users", "", http.StatusOK,
		func(*web.Call, input) (api.Done, error) { return api.Succeeded("Done"), nil })
	route := new(API).withFieldPolicy(web.RouteGroup{Routes: []web.Route{declared}}).Routes[0]
	for _, c := range []struct{ query, body, refused string }{
		{"", `{"name":"a","raw":null,"inner":{"size":1}}`, ""},
		{"", `{"nmae":"a"}`, "nmae"},
		{"", `{"name":null}`, "name"},
		{"", `{"inner":{"colour":1}}`, "colour"},
		{"dry_run=1", `{}`, "dry_run"},
	} {
		request := httptest.NewRequest(http.MethodPut, "/api/admin/users?"+c.query, strings.NewReader(c.body))
		err := route.Handle(&web.Call{Request: request, Writer: httptest.NewRecorder()})
		if c.refused == "" && err != nil ||
			c.refused != "" && (!refusal.Is(err, refusal.Invalid) || !strings.Contains(err.Error(), c.refused)) {
			t.Errorf("?%s with %s: got %v, want a refusal of %q", c.query, c.body, err, c.refused)
		}
	}
}
