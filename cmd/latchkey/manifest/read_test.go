package manifest

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func FuzzRead(f *testing.F) {
	f.Add("x-a: &a {type: web}\nclients:\n  - <<: *a\n    id: on\n    jwks: {keys: [1]}\n    secret_env: A\n")
	f.Add(`{"roles": [{"name": "no", "permissions": "a:b"}], "webhooks": []}`)
	f.Add("a: &a [*a]\n---\nb: !x\n")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "file") || strings.Contains(text, `\`) { // It must open no file of this machine.
			return
		}
		r := &reader{getenv: func(string) string { return "" }}
		m, err := r.read(strings.NewReader(text))
		if err != nil {
			if problems, ok := errors.AsType[*Problems](err); ok && problems.found[0].line < 1 {
				t.Errorf("a problem has no line: %v", err)
			}
			return
		}
		for _, entries := range m.entries {
			if slices.ContainsFunc(entries, func(e entry) bool { return e.id == "" }) {
				t.Error("an entry without an id was accepted")
			}
		}
	})
}
