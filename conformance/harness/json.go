package harness

import (
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// placeholders match the strings whose exact value a test cannot know.
var placeholders = map[string]*regexp.Regexp{
	"<text>":    regexp.MustCompile(`\S`),
	"<jwt>":     regexp.MustCompile(`^ey[\w-]+\.[\w-]+\.[\w-]+$`),
	"<uuid>":    regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`),
	"<time>":    regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`),
	"<time.ms>": regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$`),
}

// WantJSON requires the status and exactly the given JSON body, with its fields in any order. The body is a format
// string, and may contain the placeholders "<text>", "<jwt>", "<uuid>", "<time>" and "<time.ms>".
func (a *Response) WantJSON(t T, status int, format string, args ...any) *Response {
	t.Helper()
	text := fmt.Sprintf(format, args...)
	var want any
	must.Succeed(t, json.Unmarshal([]byte(text), &want))
	if !matchesJSON(Decode[any](t, a.Want(t, status)), want) {
		t.Errorf("%s\nwant %s", a, text)
	}
	return a
}

func matchesJSON(got, want any) bool {
	switch want := want.(type) {
	case string:
		text, isText := got.(string)
		if pattern := placeholders[want]; pattern != nil {
			return isText && pattern.MatchString(text)
		}
	case []any:
		list, same := got.([]any)
		same = same && len(list) == len(want)
		for i := range want {
			same = same && matchesJSON(list[i], want[i])
		}
		return same
	case map[string]any:
		object, same := got.(map[string]any)
		same = same && len(object) == len(want)
		for name := range want {
			member, has := object[name]
			same = same && has && matchesJSON(member, want[name])
		}
		return same
	}
	return reflect.DeepEqual(got, want)
}

// Text returns the string at a path of field names in the JSON body, and requires that the string exists.
func (a *Response) Text(t T, names ...string) string {
	t.Helper()
	value := Decode[any](t, a)
	for _, name := range names {
		object, _ := value.(map[string]any)
		value = object[name]
	}
	text, isText := value.(string)
	if !isText {
		t.Fatalf("%s; want a string at %q", a, names)
	}
	return text
}
