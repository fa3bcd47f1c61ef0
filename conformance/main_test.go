// Package conformance_test drives the built binary from outside, as its users do.
//
// Starting a server is the costly part, so a topic is one test that starts one,
// with a subtest for each rule. Subtests make their own accounts and sessions.
package conformance_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// Flags for `client create`.
const (
	userGrants = "--grant password --grant refresh_token "
	allGrants  = userGrants + "--grant client_credentials "
)

// Audiences. They are only names: nothing connects to them.
const (
	ordersAPI  = "https://orders.test"
	billingAPI = "https://billing.test"
)

type (
	object  = map[string]any
	headers = map[string]string
)

func equal[V any](t harness.T, what string, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		shownGot, _ := json.Marshal(got) // JSON shows what pointers point to.
		shownWant, _ := json.Marshal(want)
		t.Errorf("%s: got %s, want %s", what, shownGot, shownWant)
	}
}

// sameSet compares lists whose order means nothing.
func sameSet(t harness.T, what string, got []string, want ...string) {
	t.Helper()
	equal(t, what, slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
}

// mentions requires a text to contain a word, in any case.
func mentions(t harness.T, text, word string) {
	t.Helper()
	if !strings.Contains(strings.ToLower(text), strings.ToLower(word)) {
		t.Errorf("%.600q does not mention %q", text, word)
	}
}

func omits(t harness.T, text, word string) {
	t.Helper()
	if strings.Contains(text, word) {
		t.Errorf("%.600q contains %q", text, word)
	}
}

// members returns the names in a JSON object.
func members(t harness.T, text []byte) []string {
	t.Helper()
	var parsed map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal(text, &parsed))
	return slices.Collect(maps.Keys(parsed))
}

func dataMembers(t harness.T, answer *harness.Answer) []string {
	t.Helper()
	return members(t, harness.Decode[harness.Envelope[json.RawMessage]](t, answer).Data)
}

func message(t harness.T, answer *harness.Answer) string {
	t.Helper()
	return harness.Decode[harness.Envelope[json.RawMessage]](t, answer).Message
}

func unauthorized(t harness.T, answer *harness.Answer) harness.APIError {
	t.Helper()
	return answer.WantError(t, http.StatusUnauthorized, "UNAUTHORIZED")
}

func invalid(t harness.T, answer *harness.Answer) harness.APIError {
	t.Helper()
	return answer.WantError(t, http.StatusBadRequest, "VALIDATION_ERROR")
}

func invalidGrant(t harness.T, answer *harness.Answer) {
	t.Helper()
	answer.WantOAuthError(t, http.StatusBadRequest, "invalid_grant")
}

// byStatus groups the answers to parallel requests.
func byStatus(answers []*harness.Answer) map[int][]*harness.Answer {
	groups := map[int][]*harness.Answer{}
	for _, answer := range answers {
		groups[answer.Status] = append(groups[answer.Status], answer)
	}
	return groups
}

// wantStatuses requires so many answers of each status, and no others.
func wantStatuses(t harness.T, answers []*harness.Answer, want map[int]int) map[int][]*harness.Answer {
	t.Helper()
	groups, got := byStatus(answers), map[int]int{}
	for status, group := range groups {
		got[status] = len(group)
	}
	if !maps.Equal(got, want) {
		t.Fatalf("answers by status: got %v, want %v", got, want)
	}
	return groups
}
