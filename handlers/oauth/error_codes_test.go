package oauth

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// The test reads the source, so that it finds a code that no other test provokes.
func TestEveryOAuthErrorCodeIsListed(t *testing.T) {
	used := regexp.MustCompile(
		`fosite\.Err([A-Z]\w+)|(?:ErrorField: |deviceError\(|Error(?::| =) |code :?= (?:\S+, )?)"([a-z_]+)"`)
	// These only tell fosite what a store has found. It sends another code in their place.
	internal := []string{"NotFound", "JTIKnown", "TokenExpired", "TokenSignatureMismatch"}
	plain := func(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", "")) }
	listed, found := errorCode("").Values(), map[string]bool{}
	files := append(must.Value(filepath.Glob("*.go")), must.Value(filepath.Glob("../../provider/*.go"))...)
	files = slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") })
	for _, file := range files {
		for _, match := range used.FindAllStringSubmatch(string(must.Value(os.ReadFile(file))), -1) {
			name := match[1] + match[2]
			found[plain(name)] = true
			isListed := slices.ContainsFunc(listed, func(code string) bool { return plain(code) == plain(name) })
			if !isListed && !slices.Contains(internal, name) {
				t.Errorf("%s uses the error %s, which error_codes.go does not list", file, name)
			}
		}
	}
	for _, code := range listed {
		if !found[plain(code)] {
			t.Errorf("error_codes.go lists %s, which the source does not use", code)
		}
	}
}
