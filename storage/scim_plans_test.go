package storage_test

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

// scimRows is enough for the planners to treat a table as large.
const scimRows = 10_000

// A first sync fills the tables faster than a database gathers statistics, so the plans must be right without them, and
// with those from before the connection existed.
func TestSCIMStatementsReadOnlyTheRowsThatTheyNeed(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		must.Succeed(t, db.SCIMConnections().Insert(t.Context(), &storage.SCIMConnection{ID: "c"}))
		addSCIMRows(t, db, database)
		t.Run("without statistics", func(t *testing.T) { checkSCIMPlans(t, db, "c") })
		must.Succeed(t, db.Exec(t.Context(), "ANALYZE"))
		t.Run("with statistics", func(t *testing.T) { checkSCIMPlans(t, db, "c") })

		// The statistics know nothing about a new customer.
		must.Succeed(t, db.SCIMConnections().Insert(t.Context(), &storage.SCIMConnection{ID: "new"}))
		t.Run("with statistics of another connection", func(t *testing.T) { checkSCIMPlans(t, db, "new") })
	})
}

// addSCIMRows adds users who are all in the group g1, and as many groups.
func addSCIMRows(t *testing.T, db *storage.DB, database testdb.Database) {
	t.Helper()
	uuid := "'00000000-0000-4000-8000-' || (100000000000 + i)"
	if database.URL != "" {
		uuid = "CAST(" + uuid + " AS uuid)"
	}
	for _, insert := range []string{
		`users (id, uuid, email, email_key, email_verified, name, given_name, family_name, search_key, phone, avatar,
			password_hash, password_version, disabled, outdated_before, created_at, updated_at, last_login_at)
			SELECT i, ` + uuid + `, 'e' || i, 'e' || i, true, '', '', '', '', '', '', '', 0, false, 0, 0, 0, 0 FROM n`,
		`scim_users SELECT 'c', i, '', '', '{}', 'n' || i, 'x' || i, true, true, false, '', false, 0, 0 FROM n`,
		`scim_emails SELECT i, '', 'e' || i FROM n`,
		`scim_groups SELECT 'g' || i, 'c', '', 'n' || i, '', 'x' || i, 0, 0 FROM n`,
		`scim_members SELECT 'g1', i FROM n`,
	} {
		must.Succeed(t, db.Exec(t.Context(), fmt.Sprintf(
			"WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) INSERT INTO %s",
			scimRows, insert)))
	}
}

func checkSCIMPlans(t *testing.T, db *storage.DB, connection string) {
	t.Run("in a request", func(t *testing.T) { checkSCIMPlansIn(t, db, connection, false) })
	t.Run("in a long transaction", func(t *testing.T) { checkSCIMPlansIn(t, db, connection, true) })
}

func checkSCIMPlansIn(t *testing.T, db *storage.DB, connection string, longTx bool) {
	const uuid = "00000000-0000-4000-8000-100000000007"
	ctx, ids := t.Context(), []int64{7}
	check := func(err error) {
		t.Helper()
		if !errors.Is(err, storage.ErrNotFound) {
			must.Succeed(t, err)
		}
	}
	plans, err := db.Plans(ctx, longTx, func(h storage.Handle) {
		users, groups := h.SCIMUsers(), h.SCIMGroups()
		for _, match := range []storage.SCIMMatch{{NameKey: "n1"}, {ExternalKey: "x1"}, {ID: uuid}} {
			match.ConnectionID = connection
			check(errorOf(users.Page(ctx, match, 0, storage.MaxPage)))
			check(errorOf(groups.Page(ctx, match, 0, storage.MaxPage)))
		}
		check(errorOf(users.Page(ctx, storage.SCIMMatch{ConnectionID: connection, EmailKey: "e1"}, 0, storage.MaxPage)))
		check(errorOf(groups.Page(ctx, storage.SCIMMatch{ConnectionID: connection, Member: uuid}, 0, storage.MaxPage)))

		check(errorOf(groups.Lock(ctx, connection, "g1")))
		check(errorOf(users.Keep(ctx, connection, []string{uuid})))
		check(errorOf(groups.RemoveMembers(ctx, "g1", ids, false)))
		check(errorOf(groups.AddMembers(ctx, "g1", ids)))
		check(users.OutdateRoles(ctx, connection, ids))
		check(errorOf(users.WithOutdatedRoles(ctx, connection)))
		check(errorOf(groups.OfUsers(ctx, connection, ids, 1000)))
		row := &storage.SCIMUser{ConnectionID: connection, UserID: 7, NameKey: "n7"}
		check(users.Update(ctx, row))
		check(users.ReplaceEmails(ctx, row))
		check(groups.RemoveUser(ctx, connection, 8))
	})
	must.Succeed(t, err)
	if len(plans) < 16 {
		t.Fatalf("only %d statements have a plan", len(plans))
	}
	for statement, plan := range plans {
		for i, line := range plan {
			if !readsTable.MatchString(line) {
				continue
			}
			if i+1 < len(plan) && strings.Contains(plan[i+1], "Index Cond") {
				line += plan[i+1]
			}
			if !readsFewRows.MatchString(line) {
				t.Errorf("%s\nreads too much in: %s\n%s", statement, line, strings.Join(plan, "\n"))
			}
		}
	}
}

func errorOf[V any](_ V, err error) error { return err }

var (
	readsTable = regexp.MustCompile(`^(SEARCH|SCAN) |(Seq|Index|Only) Scan`)
	// Postgres can also look for an index's second column alone, by reading the whole index. So its patterns name the
	// index, and every column up to the one that few rows share.
	readsFewRows = regexp.MustCompile(strings.Join([]string{
		`^SEARCH .*[( ](rowid|id|uuid|user_id|email_key)=\?`,
		`scim_users_roles_outdated`,
		`scim_\w+_(name_key|external_key)\b.*(Index Cond|<expr>=)`,
		`(users_uuid_key|scim_(groups|users|emails)_pkey|scim_members_user_id|scim_emails_email_key)\b.*Index Cond`,
		`scim_members_pkey.*Index Cond.*group_id = .*user_id = `,
	}, "|"))
)
