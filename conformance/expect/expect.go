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

// Equal requires deep equality.
func Equal[V any](t harness.T, what string, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		shownGot, _ := json.Marshal(got) // JSON shows what pointers point to.
		shownWant, _ := json.Marshal(want)
		t.Errorf("%s: got %s, want %s", what, shownGot, shownWant)
	}
}

// SameSet compares lists whose order means nothing.
func SameSet(t harness.T, what string, got []string, want ...string) {
	t.Helper()
	Equal(t, what, slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
}

// Mentions requires a text to contain a word, in any case.
func Mentions(t harness.T, text, word string) {
	t.Helper()
	if !strings.Contains(strings.ToLower(text), strings.ToLower(word)) {
		t.Errorf("%.600q does not mention %q", text, word)
	}
}

// Omits requires a text not to contain a word.
func Omits(t harness.T, text, word string) {
	t.Helper()
	if strings.Contains(text, word) {
		t.Errorf("%.600q contains %q", text, word)
	}
}

// Members returns the names in a JSON object.
func Members(t harness.T, text []byte) []string {
	t.Helper()
	var parsed map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal(text, &parsed))
	return slices.Collect(maps.Keys(parsed))
}

// DataMembers returns the names in an envelope's data.
func DataMembers(t harness.T, answer *harness.Answer) []string {
	t.Helper()
	return Members(t, harness.Decode[harness.Envelope[json.RawMessage]](t, answer).Data)
}

// Message returns an envelope's message.
func Message(t harness.T, answer *harness.Answer) string {
	t.Helper()
	return harness.Decode[harness.Envelope[json.RawMessage]](t, answer).Message
}

// Unauthorized requires the first-party API's 401.
func Unauthorized(t harness.T, answer *harness.Answer) harness.APIError {
	t.Helper()
	return answer.WantError(t, http.StatusUnauthorized, "UNAUTHORIZED")
}

// Invalid requires the first-party API's 400.
func Invalid(t harness.T, answer *harness.Answer) harness.APIError {
	t.Helper()
	return answer.WantError(t, http.StatusBadRequest, "VALIDATION_ERROR")
}

// InvalidGrant requires OAuth's invalid_grant.
func InvalidGrant(t harness.T, answer *harness.Answer) {
	t.Helper()
	answer.WantOAuthError(t, http.StatusBadRequest, "invalid_grant")
}

// ByStatus groups the answers to parallel requests.
func ByStatus(answers []*harness.Answer) map[int][]*harness.Answer {
	groups := map[int][]*harness.Answer{}
	for _, answer := range answers {
		groups[answer.Status] = append(groups[answer.Status], answer)
	}
	return groups
}

// Statuses requires so many answers of each status, and no others.
func Statuses(t harness.T, answers []*harness.Answer, want map[int]int) map[int][]*harness.Answer {
	t.Helper()
	groups, got := ByStatus(answers), map[int]int{}
	for status, group := range groups {
		got[status] = len(group)
	}
	if !maps.Equal(got, want) {
		t.Fatalf("answers by status: got %v, want %v", got, want)
	}
	return groups
}

// ErrorPage requires an error that is shown, and not sent anywhere.
func ErrorPage(t *testing.T, visit *harness.Visit, status int, word string) {
	t.Helper()
	visit.Want(t, status).WantHeader(t, "Location", "").WantHeader(t, "Content-Type", "text/html; charset=utf-8")
	Mentions(t, visit.Words(t), word)
}
