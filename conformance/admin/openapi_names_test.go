package admin_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const namesFile = "testdata/openapi_names.txt"

var record = flag.Bool("record", false, "add the OpenAPI document's new names to "+namesFile)

// everyRoute turns on the routes that are off by default.
var everyRoute = harness.Env{"LATCHKEY_CAPTCHA": "on"}

// namesIn lists the names that a generated client depends on, each as a line of namesFile.
func namesIn(document *openapi3.T) (lines []string) {
	for route, operation := range operationsOf(document) {
		lines = append(lines, fmt.Sprintf("operation %s %s %s", operation.OperationID, operation.Tags[0], route))
	}
	for name, schema := range document.Components.Schemas {
		lines = append(lines, "schema "+name)
		if strings.Contains(name, "ErrorCode") {
			for _, code := range schema.Value.Enum {
				lines = append(lines, fmt.Sprintf("code %s %s", name, code))
			}
		}
	}
	return slices.Sorted(slices.Values(lines))
}

func TestOpenAPINamesAreUniqueAndStable(t *testing.T) {
	current := namesIn(harness.SQLite(t).Start(t, everyRoute).OpenAPI(t))
	text, err := os.ReadFile(namesFile)
	must.Succeed(t, err)
	recorded := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })

	for _, line := range recorded {
		if !slices.Contains(current, line) {
			t.Errorf("%q is gone, and generated clients need it. If you renamed or moved a Go type, give it the old "+
				"name in handlers/openapi/schema_names.go.", line)
		}
	}
	for _, line := range current {
		if name, _, numbered := strings.Cut(strings.Fields(line)[1], "_"); numbered {
			t.Errorf("Two want the name %s (see %q). Give the new one another name in schema_names.go or "+
				"operation_ids.go in handlers/openapi.", name, line)
		} else if !*record && !slices.Contains(recorded, line) {
			t.Errorf("%q is new. If the name is good enough to keep for ever, add it to %s with: "+
				"go test ./conformance/admin -run OpenAPINames -record", line, namesFile)
		}
	}
	if *record && !t.Failed() {
		must.Succeed(t, os.WriteFile(namesFile, []byte(strings.Join(current, "\n")+"\n"), 0o644))
	}
}
