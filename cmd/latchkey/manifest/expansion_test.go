package manifest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestASmallFileCannotExpandWithoutLimit(t *testing.T) {
	dir, long := t.TempDir(), strings.Repeat("a", 60_000)
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "long"), []byte(long), 0o600))
	// nested returns anchors of which each has ten of the one before, written in the format.
	nested := func(first, format string, levels int) string {
		text := "x-0: &a0 " + first + "\n"
		for i := 1; i <= levels; i++ {
			text += fmt.Sprintf("x-%d: &a%[1]d "+format+"\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 10))
		}
		return text
	}
	anchor, many := "x-a: &a "+long+"\n", strings.Repeat("*a, ", 2000)
	clients := func(keys string) string { return "clients: [" + numbered(2000, "{id: c#, "+keys+"}, ") + "]" }
	const tooLong = "with its aliases expanded, the file has over 16 MiB"
	const namesTooMuch = "line 1: with the files and variables that it names, the file has over 16 MiB"
	for name, c := range map[string]struct{ text, want string }{
		"aliases in a list": {anchor + "roles: [{name: a, permissions: [" + many + "]}]", "line 2: " + tooLong},
		"aliases in JSON":   {anchor + "clients: [{id: a, jwks: {keys: [" + many + "]}}]", "line 2: " + tooLong},
		"aliases as keys":   {anchor + clients("*a : b"), "line 2: " + tooLong},
		"nested text":       {nested(long, "[%s]", 3), "line 4: " + tooLong},
		"nested values":     {nested("a", "[%s]", 9), "line 7: the file has over a million values"},
		"merge keys":        {"x-a: &a {name: " + long + "}\n" + clients("<<: *a"), "line 2: " + tooLong},
		"nested merge keys": {nested("{a: b}", "{<<: [%s]}", 9), "line 7: the file has over a million values"},
		"a tag prefix":      {"#\n%TAG ! " + long + "\n---\n" + clients("name: !a b"), "line 2: %TAG"},
		"split text": {
			"x-a: &a " + strings.Repeat("a,", 30_000) + "\nclients: [" + numbered(200, "{id: c#, scopes: [*a]},") + "]",
			"line 2: with its lists split at commas and spaces, the file has over a million values",
		},
		"a file":     {clients("secret_file: long"), namesTooMuch},
		"a variable": {clients("secret_env: LONG"), namesTooMuch},
		"unknown keys": {
			"x-a: &a {" + numbered(50, "k#: a, ") + "}\n" + clients("<<: *a"), "The rest of the file was not checked",
		},
		"ordinary anchors": {"x-a: &a {type: cli, jwks: " + long[:4000] + "}\n" + clients("<<: *a"), "<nil>"},
	} {
		r := &reader{dir: dir, getenv: func(string) string { return long }}
		var err error
		_, bytes := allocated(func() { _, err = r.read(strings.NewReader(c.text)) })
		if !strings.Contains(fmt.Sprint(err), c.want) || bytes > 150<<20 {
			t.Errorf("%s: allocated %d MiB, and got %.300v; want %s", name, bytes>>20, err, c.want)
		}
	}
}
