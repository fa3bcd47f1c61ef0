package manifest

import (
	"log/slog"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/storage"
)

// allocated returns how many objects and bytes work allocates. Tests that use it must not be parallel.
func allocated(work func()) (objects, bytes uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs, after.TotalAlloc - before.TotalAlloc
}

// numbered repeats a text, and replaces each # in it with the number of the repetition.
func numbered(count int, text string) string {
	var all strings.Builder
	for i := range count {
		all.WriteString(strings.ReplaceAll(text, "#", strconv.Itoa(i)))
	}
	return all.String()
}

// costs returns the allocations of each step in the life of a configuration that has size items in each list.
func costs(t *testing.T, size int) map[string]uint64 {
	t.Helper()
	db := must.Value(storage.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "test.db"), 1))
	defer func() { must.Succeed(t, db.Close()) }()
	must.Value(db.Migrate(t.Context(), slog.New(slog.DiscardHandler)))
	list := func(key, format string) string {
		return key + ":\n" + numbered(size, "- "+format+"\n")
	}
	objects := map[string]uint64{}
	for _, step := range []struct{ name, text string }{
		{"creating roles", list("roles", "{name: r#, permissions: [a:b]}")},
		{"creating scopes", list("scopes", "{name: s#, description: S}")},
		{"creating clients", list("clients", "{id: c#, type: cli, require_roles: [r#]}")},
		{"naming deleted roles", list("clients", "{id: c#, type: cli, require_roles: [d#]}") +
			list("deleted_roles", "d#")},
		{"changing roles", list("roles", "{name: r#}")},
		{"pruning roles", "roles: []"},
	} {
		objects[step.name], _ = allocated(func() {
			m := must.Value(new(reader).read(strings.NewReader(step.text)))
			changes, err := m.Apply(t.Context(), Target{DB: db}, Mode{Prune: true})
			if err != nil || len(changes) != size {
				t.Fatalf("%s: %d changes, %v", step.name, len(changes), err)
			}
		})
	}
	objects["a dump"], _ = allocated(func() { must.Value(Dump(t.Context(), Target{DB: db}, false)) })
	return objects
}

func TestTheCostOfApplyAndDumpIsLinear(t *testing.T) {
	small, large := costs(t, 30), costs(t, 300)
	for step := range small {
		if factor := float64(large[step]) / float64(small[step]); factor > 11 {
			t.Errorf("%s allocates %.0f times as much for 10 times the items", step, factor)
		}
	}
}
