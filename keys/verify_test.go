package keys_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/keys"
)

// With or without its caches, Verify must give the same result as go-jose does for the whole token.
func FuzzVerifyAgreesWithParsingAnew(f *testing.F) {
	set, err := keys.NewUnstoredSet()
	if err != nil {
		f.Fatal(err)
	}
	algorithms, types := []keys.Algorithm{keys.ES256, keys.RS256, keys.HS256}, []string{"JWT", "at+jwt"}
	var tokens []string
	for _, algorithm := range algorithms {
		for _, typ := range types {
			for _, payload := range []string{"one", "other"} {
				token, err := set.ByID(string(algorithm)).Sign(typ, []byte(payload))
				if err != nil {
					f.Fatal(err)
				}
				tokens = append(tokens, token)
			}
		}
	}
	for i := range uint8(len(tokens)) {
		for _, suffix := range []string{"", ".", ".AA", "A", "=", "\n"} {
			f.Add(i, i, i, "", suffix)
		}
		f.Add(i, i, i, "\n", "")
		for j := range uint8(len(tokens)) {
			f.Add(j, i, i, "", "")
			f.Add(i, j, i, "", "")
			f.Add(i, i, j, "", "")
		}
	}
	// The keys differ in each process, so an input holds the indexes of the tokens that supply its three parts.
	f.Fuzz(func(t *testing.T, header, payload, signature uint8, prefix, suffix string) {
		var parts []string
		for place, from := range []uint8{header, payload, signature} {
			parts = append(parts, strings.Split(tokens[int(from)%len(tokens)], ".")[place])
		}
		token := prefix + strings.Join(parts, ".") + suffix
		for _, typ := range types {
			for first := range algorithms {
				allowed := algorithms[first:min(first+2, len(algorithms))]
				want, wantErr := set.VerifyUncached(token, typ, allowed)
				for range 3 { // uncached, then with the header cached, then with the signature cached
					if got, err := set.Verify(token, typ, allowed...); !bytes.Equal(got, want) ||
						(err == nil) != (wantErr == nil) {
						t.Fatalf("as %s by %v: got %q, %v, want %q, %v", typ, allowed, got, err, want, wantErr)
					}
				}
			}
		}
	})
}

func TestOnlyCanonicalHeadersAreCached(t *testing.T) {
	set, err := keys.NewUnstoredSet()
	must.Succeed(t, err)
	token, err := set.ByID("HS256").Sign("JWT", []byte("payload"))
	must.Succeed(t, err)
	for lineEnds := range 10 { // The base64 decoder ignores line breaks.
		_, err := set.Verify(strings.Repeat("\n", lineEnds)+token, "JWT", keys.HS256)
		must.Succeed(t, err)
	}
	if set.CachedHeaders() != 1 {
		t.Errorf("%d headers are kept, want 1", set.CachedHeaders())
	}
}
