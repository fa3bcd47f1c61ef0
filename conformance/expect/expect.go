// Package expect holds the assertions that the conformance tests share.
package expect

import (
	"encoding/json"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func Equal[V any](t harness.T, what string, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		shownGot, _ := json.Marshal(got) // JSON shows what pointers point to.
		shownWant, _ := json.Marshal(want)
		t.Errorf("%s: got %s, want %s", what, shownGot, shownWant)
	}
}

// SameSet requires that two lists have the same elements, in any order.
func SameSet(t harness.T, what string, got []string, want ...string) {
	t.Helper()
	Equal(t, what, slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
}

// Mentions requires that text contains word, ignoring case.
func Mentions(t harness.T, text, word string) {
	t.Helper()
	if !strings.Contains(strings.ToLower(text), strings.ToLower(word)) {
		t.Errorf("%.600q does not mention %q", text, word)
	}
}

// Omits requires that text does not contain word. Unlike Mentions, it is case-sensitive.
func Omits(t harness.T, text, word string) {
	t.Helper()
	if strings.Contains(text, word) {
		t.Errorf("%.600q contains %q", text, word)
	}
}

// Members returns the keys of a JSON object.
func Members(t harness.T, text []byte) []string {
	t.Helper()
	var parsed map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal(text, &parsed))
	return slices.Collect(maps.Keys(parsed))
}

// DataMembers returns the keys of the "data" object of a response in the standard dialect.
func DataMembers(t harness.T, response *harness.Response) []string {
	t.Helper()
	return Members(t, harness.Decode[harness.Envelope[json.RawMessage]](t, response).Data)
}

// Message returns the "message" field of a response in the standard dialect.
func Message(t harness.T, response *harness.Response) string {
	t.Helper()
	return harness.Decode[harness.Envelope[json.RawMessage]](t, response).Message
}

func Unauthorized(t harness.T, response *harness.Response) harness.APIError {
	t.Helper()
	return response.WantError(t, http.StatusUnauthorized, "UNAUTHORIZED")
}

func Invalid(t harness.T, response *harness.Response) harness.APIError {
	t.Helper()
	return response.WantError(t, http.StatusBadRequest, "VALIDATION_ERROR")
}

func InvalidGrant(t harness.T, response *harness.Response) {
	t.Helper()
	response.WantOAuthError(t, http.StatusBadRequest, "invalid_grant")
}

func ByStatus(responses []*harness.Response) map[int][]*harness.Response {
	groups := map[int][]*harness.Response{}
	for _, response := range responses {
		groups[response.Status] = append(groups[response.Status], response)
	}
	return groups
}

// Statuses requires exactly the wanted number of responses for each status, and returns them grouped by status.
func Statuses(t harness.T, responses []*harness.Response, want map[int]int) map[int][]*harness.Response {
	t.Helper()
	groups, got := ByStatus(responses), map[int]int{}
	for status, group := range groups {
		got[status] = len(group)
	}
	if !maps.Equal(got, want) {
		t.Fatalf("answers by status: got %v, want %v", got, want)
	}
	return groups
}

// ErrorPage requires an HTML error page that mentions word and does not redirect.
func ErrorPage(t *testing.T, visit *harness.Visit, status int, word string) {
	t.Helper()
	visit.Want(t, status).WantHeader(t, "Location", "").WantHeader(t, "Content-Type", "text/html; charset=utf-8")
	Mentions(t, visit.Words(t), word)
}
