package storage_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestALowScanLimitFindsTheSameEvents(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		minute := func(n int64) storage.Timestamp { return storage.Timestamp(1).Add(time.Duration(n) * time.Minute) }
		for i := range int64(40) {
			// Neighbours' times are out of order by less than a minute.
			at := minute(i / 2).Add(-time.Duration(i%2) * time.Second)
			_, err := db.AuditEvents().Insert(t.Context(), &storage.AuditEvent{
				CreatedAt: at, Action: fmt.Sprint("a", i%2), UserID: i%3 + 1, ActorID: i%5 + 1,
				ClientID: fmt.Sprint("c", i%13),
			})
			must.Succeed(t, err)
		}
		collect := func(filter storage.AuditFilter, limit, reach int) (ids []int64, pages int) {
			for filter.Limit, filter.ScanLimit = limit, reach; pages == 0 || filter.BeforeID != 0; pages++ {
				events, next, err := db.AuditEvents().List(t.Context(), filter)
				must.Succeed(t, err)
				for _, event := range events {
					ids = append(ids, event.ID)
				}
				filter.BeforeID = next
			}
			return ids, pages
		}
		for _, filter := range []storage.AuditFilter{
			{}, {ClientID: "c1"}, {Action: "a1"}, {UserID: 2, Action: "a0"}, {ActorID: 3, UserID: 1},
			{Since: minute(7)}, {Until: minute(7)}, {Since: minute(4), Until: minute(15), ActorID: 2},
		} {
			want, _ := collect(filter, 100, 0)
			if got, _ := collect(filter, 3, 5); len(want) == 0 || !slices.Equal(got, want) {
				t.Errorf("%+v found %v, want %v", filter, got, want)
			}
		}
		if _, pages := collect(storage.AuditFilter{ClientID: "none"}, 3, 5); pages != 8 {
			t.Errorf("40 events took %d pages of 5", pages)
		}
		actions, err := db.AuditEvents().Actions(t.Context())
		if must.Succeed(t, err); !slices.Equal(actions, []string{"a0", "a1"}) {
			t.Errorf("actions = %v", actions)
		}
	})
}

func TestUsersAreSearchedAndCountedWithinBounds(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		for _, name := range []string{"ann", "bob", "bea", "cy", "anna"} {
			user := newUser(name, "viewer")
			user.SearchKey = name
			must.Succeed(t, db.Users().Insert(t.Context(), user))
		}
		for _, role := range []string{"", "viewer"} {
			var pages []string
			for filter := (storage.UserFilter{Search: "ann", Role: role, Limit: 10, ScanLimit: 2}); len(pages) == 0 ||
				filter.AfterID != 0; {
				users, next, err := db.Users().List(t.Context(), filter)
				must.Succeed(t, err)
				var names string
				for _, user := range users {
					names += user.Username
				}
				pages, filter.AfterID = append(pages, names), next
			}
			if !slices.Equal(pages, []string{"ann", "", "anna"}) {
				t.Errorf("with the role %q the pages are %q", role, pages)
			}
		}
		for limit, want := range map[int]int64{3: 3, 9: 5} {
			count, err := db.Users().CountUpTo(t.Context(), limit)
			if must.Succeed(t, err); count != want {
				t.Errorf("counted %d users up to %d", count, limit)
			}
		}
		owner := addUser(t, db, "owner")
		live := newSession("live", owner)
		live.EndsAt, live.RefreshExpiresAt = storage.Now().Add(time.Hour), storage.Now().Add(time.Hour)
		must.Succeed(t, errors.Join(db.Sessions().Insert(t.Context(), live),
			db.Sessions().Insert(t.Context(), newSession("expired", owner))))
		count, err := db.Sessions().CountUpTo(t.Context(), 9)
		if must.Succeed(t, err); count != 1 {
			t.Errorf("counted %d live sessions", count)
		}
	})
}
