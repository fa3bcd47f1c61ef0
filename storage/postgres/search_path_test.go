package postgres

import (
	"maps"
	"slices"
	"testing"
)

func TestTheSearchPathOfAURL(t *testing.T) {
	type params = map[string]string
	for _, row := range []struct {
		given, rest params
		want        []string
	}{
		{params{"options": "-c jit=off"}, params{"options": "-c jit=off"}, nil},
		{params{"search_path": `Auth, "A ""b"",c" ,pg_catalog,$user`}, params{}, []string{"auth", `A "b",c`, "$user"}},
		{params{"options": `-csearch_path=a,\ b -c jit=off`}, params{"options": "-c jit=off"}, []string{"a", "b"}},
		{params{"options": "-c search_path=a --search-path=b"}, params{}, []string{"b"}},
		{params{"options": "-c search_path=a", "search_path": "b"}, params{}, []string{"b"}},
	} {
		if got := parseSearchPath(row.given); !slices.Equal(got, row.want) {
			t.Errorf("%v names %q, want %q", row.given, got, row.want)
		}
		if dropSearchPath(row.given); !maps.Equal(row.given, row.rest) {
			t.Errorf("without the path: %v, want %v", row.given, row.rest)
		}
	}
}
