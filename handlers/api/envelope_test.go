package api

import (
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// The test reads the refusals' source, so that it covers a new one.
func TestTheErrorCodesAreThoseThatRefusalsGet(t *testing.T) {
	source, err := os.ReadFile("../../internal/platform/refusal/refusal.go")
	must.Succeed(t, err)
	var sent []string
	for _, match := range regexp.MustCompile(`Code = "(\w+)"`).FindAllSubmatch(source, -1) {
		reason, response := refusal.Code(match[1]), httptest.NewRecorder()
		Enveloped("test", nil, nil).WriteError(&web.Call{Writer: response}, &refusal.Error{Code: reason})
		if response.Code == http.StatusInternalServerError && reason != refusal.Internal {
			t.Errorf("the refusal %s has no status in package web", reason)
		}
		var body failure[string]
		must.Succeed(t, json.Unmarshal(response.Body.Bytes(), &body))
		sent = append(sent, body.Error.Code)
	}
	slices.Sort(sent)
	if sent = slices.Compact(sent); !slices.Equal(sent, ErrorCodes(nil)) {
		t.Errorf("refusals get the codes %q, but the list has %q", sent, ErrorCodes(nil))
	}
}
