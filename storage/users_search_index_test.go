package storage_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestTheSearchIndexFindsWhatAScanFinds(t *testing.T) {
	t.Parallel()
	database := testdb.Postgres(t)
	db := opened.Migrated(t, database)
	keys := []string{"o'brien@example.com\n\no'brien", `back\slash & (more) | !x:*`, "王小明", "a", "", "x\x01yz?", "zoë 😀 z"}
	var count int64
	add := func(round string) {
		for i, key := range keys {
			user := newUser(fmt.Sprint(round, i), []string{"viewer", "user"}[i%2])
			// The first ids share a segment, and the last are too far apart for the index.
			count++
			user.ID, user.SearchKey = count*count*count*100, key
			must.Succeed(t, db.Users().Insert(t.Context(), user))
		}
	}
	build := func(fromUsers int, want bool) {
		t.Helper()
		built, err := db.BuildSearchIndex(t.Context(), fromUsers)
		for errors.Is(err, storage.ErrIndexInProgress) { // The last build's connection has not quite gone.
			built, err = db.BuildSearchIndex(t.Context(), fromUsers)
		}
		if must.Succeed(t, err); built != want {
			t.Fatalf("from %d users: built = %t", fromUsers, built)
		}
	}
	add("first")
	add("second")
	build(2*len(keys)+1, false)
	build(2*len(keys), true)
	build(1, false)
	// As a build that was cut short leaves it.
	opened.Exec(t, database, "UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'users_search_parts'::regclass")
	add("third")
	add("fourth")
	build(4*len(keys), false)
	build(1, true)
	add("fifth")

	terms := []string{"nobody", "brien.o", "?0"}
	for _, key := range keys {
		letters := []rune(key)
		for start := range letters {
			for _, length := range []int{1, 2, 3, 4, 7} {
				terms = append(terms, string(letters[start:min(start+length, len(letters))]))
			}
		}
	}
	slices.Sort(terms)
	for _, term := range slices.Compact(terms) {
		for _, role := range []string{"", "viewer"} {
			scanned, _, err := db.Users().List(t.Context(), storage.UserFilter{Search: term, Role: role, Limit: 100})
			must.Succeed(t, err)
			var found []*storage.User
			for filter := (storage.UserFilter{Search: term, Role: role, Limit: 2}); ; {
				page, next, err := db.SearchUsersPast(t.Context(), filter, 3)
				must.Succeed(t, err)
				if found, filter.AfterID = append(found, page...), next; next == 0 {
					break
				}
			}
			if !slices.EqualFunc(found, scanned, func(a, b *storage.User) bool { return a.ID == b.ID }) {
				t.Errorf("%q with the role %q finds %d users, and a scan %d", term, role, len(found), len(scanned))
			}
		}
	}
}
