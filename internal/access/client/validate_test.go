package client_test

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestABadValueNamesItsOption(t *testing.T) {
	clients := newRegistry(opened.Migrated(t, testdb.SQLite(t)))
	refused := func(field string, values ...string) {
		t.Helper()
		given := validValues()
		given[field] = values
		_, _, err := clients.Create(t.Context(), given)
		if got := refusal.From(err); got == nil || len(got.Fields) != 1 || !got.Fields.Has(field) {
			t.Errorf("%+v: error = %v, want one about %s", given, err, field)
		}
	}
	for _, id := range []string{
		"", "42", "-app", "a b", "app\n", "latchkey-standard", "LatchKey-x", strings.Repeat("a", 65),
	} {
		refused("client_id", id)
	}
	for _, name := range []string{"a\x00", "a\xff", strings.Repeat("a", 101)} {
		refused("name", name)
	}
	for _, word := range []string{"", "a b", `a"`, `a\`, "é", strings.Repeat("a", 701)} {
		refused("scopes", word)
		refused("audiences", word)
	}
	for _, uri := range []string{
		"/cb", "https:///cb", "https://example.com/#", "http://example.com/", "http://localhost.example.com/",
		"http://localhost@example.com/", "javascript:x",
	} {
		refused("redirect_uris", uri)
	}
	var many []string
	for i := range client.MaxScopes + 1 {
		many = append(many, strconv.Itoa(i))
	}
	refused("scopes", many...)
	refused("grants")
	refused("grants", "implicit")
	refused("type", "other")
	for _, seconds := range []string{"-1", "300.001", "1m"} {
		refused("refresh_grace", seconds)
	}
	_, _, err := clients.Create(t.Context(), client.Values{
		"client_id": {"app"}, "public": {"on"}, "grants": {client.GrantClientCredentials},
	})
	if got := refusal.From(err); got == nil || len(got.Fields) != 1 || !got.Fields.Has("grants") {
		t.Errorf("a public service: error = %v, want one about grants", err)
	}
	if all, err := clients.List(t.Context()); err != nil || len(all) != 0 {
		t.Errorf("refused clients were stored: %v, %v", all, err)
	}
	// A resource server needs no grant.
	_, _, err = clients.Create(t.Context(), client.Values{
		"client_id": {"api"}, "audiences": {"https://api.example.com"},
	})
	must.Succeed(t, err)
}

func TestEveryOptionReadsBackWhatWasPut(t *testing.T) {
	readable := option.Readable(client.Options)
	for _, o := range readable {
		value := map[option.Kind]string{option.Switch: "on", option.Duration: "1.5"}[o.Kind]
		stored := new(storage.Client)
		for _, want := range [][]string{{cmp.Or(value, "word")}, nil} {
			values := option.Values{o.Name: want}
			must.Succeed(t, values.Check(readable))
			values.PutInto(stored, readable)
			for _, other := range readable {
				if got := other.Get(stored); other.Name == o.Name && !slices.Equal(got, want) ||
					other.Name != o.Name && got != nil {
					t.Errorf("after putting %q into %s, %s is %q", want, o.Name, other.Name, got)
				}
			}
		}
	}
}
