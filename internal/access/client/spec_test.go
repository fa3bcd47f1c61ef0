package client_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
)

func TestBadSpecNamesItsField(t *testing.T) {
	clients := newRegistry(opened.Migrated(t, testdb.SQLite(t)))
	refused := func(field string, edit func(*client.Spec)) {
		t.Helper()
		spec := validSpec()
		edit(&spec)
		_, _, err := clients.Create(t.Context(), spec)
		if got := refusal.From(err); got == nil || len(got.Fields) != 1 || !got.Fields.Has(field) {
			t.Errorf("%+v: error = %v, want one about %s", spec, err, field)
		}
	}
	for _, id := range []string{"", "42", "-app", "a b", "app\n", "latchkey-standard", "LatchKey-x", strings.Repeat("a", 65)} {
		refused("client_id", func(s *client.Spec) { s.ID = id })
	}
	for _, name := range []string{"a\x00", "a\xff", strings.Repeat("a", 101)} {
		refused("name", func(s *client.Spec) { s.Name = name })
	}
	for _, word := range []string{"", "a b", `a"`, `a\`, "é", strings.Repeat("a", 701)} {
		refused("scopes", func(s *client.Spec) { s.Scopes = []string{word} })
		refused("audiences", func(s *client.Spec) { s.Audiences = []string{word} })
	}
	for _, uri := range []string{
		"/cb", "https:///cb", "https://example.com/#", "http://example.com/", "http://localhost.example.com/",
		"http://localhost@example.com/", "javascript:x",
	} {
		refused("redirect_uris", func(s *client.Spec) { s.RedirectURIs = []string{uri} })
	}
	refused("scopes", func(s *client.Spec) {
		for i := range client.MaxScopes + 1 {
			s.Scopes = append(s.Scopes, strconv.Itoa(i))
		}
	})
	refused("grants", func(s *client.Spec) { s.Grants = nil })
	refused("grants", func(s *client.Spec) { s.Grants = []string{"implicit"} })
	refused("grants", func(s *client.Spec) { s.Public, s.Grants = true, []string{client.GrantClientCredentials} })
	refused("refresh_grace", func(s *client.Spec) { s.RefreshGrace = new(-time.Second) })
	refused("refresh_grace", func(s *client.Spec) { s.RefreshGrace = new(client.MaxGrace + 1) })

	if all, err := clients.List(t.Context()); err != nil || len(all) != 0 {
		t.Errorf("refused clients were stored: %v, %v", all, err)
	}
	// A resource server needs no grant.
	_, _, err := clients.Create(t.Context(), client.Spec{ID: "api", Audiences: []string{"https://api.example.com"}})
	must.Succeed(t, err)
}
