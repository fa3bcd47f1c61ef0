package imports_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

// movedTables lists every column of the tables that a sealed export carries. TestUsersMoveWithEverything requires that
// each of the same columns has a value, and has that value after the move too.
var movedTables = map[string]struct{ same, other, where string }{
	"users": {
		same: "id uuid email email_key email_verified username username_key name given_name family_name search_key " +
			"phone avatar external_id attributes disabled has_upstream created_at updated_at last_login_at " +
			"locale terms_version terms_accepted_at",
		// A hash's secret gets a new ID. The other two only cancel logins and tokens, which do not move.
		other: "password_hash password_version outdated_before",
	},
	"user_roles":     {same: "user_id role"},
	"former_users":   {same: "id uuid"},
	"ownerships":     {same: "user_id proved_by prepared_at opened_by_customer"},
	"unproven_users": {same: "user_id asserted"},
	// Secrets are sealed again, so only a login shows that they have moved.
	"totp_factors":   {same: "user_id confirmed last_step created_at", other: "sealed"},
	"recovery_codes": {same: "user_id", other: "hash"},
	"hash_secrets":   {other: "id sealed"},
	"passkeys":       {same: "id user_id name credential created_at last_used_at"},
	"identities":     {same: "provider subject user_id upstream_id label mapped_roles last_used_at"},
	"consents":       {same: "user_id client_id scope audience claims org_ids created_at"},
	// Of the tickets, only the permissions from `user link` last long enough to move. They have no alias.
	"tickets": {
		same: "hash client_id user_id content expires_at", other: "alias", where: "client_id LIKE 'links to %'",
	},
	"orgs":          {same: "id slug name attributes require_mfa require_sso auto_join domains created_at updated_at"},
	"org_domains":   {same: "org_id domain challenge verified created_at"},
	"org_upstreams": {same: "id org_id settings enforces active created_at updated_at", other: "sealed"},
	// A membership's revision is new, as no token moves.
	"org_members":        {same: "org_id user_id roles mapped_roles created_at", other: "revision"},
	"org_former_members": {same: "org_id user_id"},
}

// tablesThatStay lists the other tables that refer to users or organisations. docs/import.md says what it means that
// they stay.
var tablesThatStay = strings.Fields(
	"sessions upstream_sessions links known_addresses known_browsers audit_events org_invitations " +
		"scim_connections scim_users scim_emails scim_members api_keys")

func TestEveryColumnOfAUserMovesOrIsKnownToStay(t *testing.T) {
	site := harness.SQLite(t)
	ofUsers := site.SQL(t, `SELECT name FROM sqlite_schema AS t WHERE type = 'table' AND (
		EXISTS (SELECT 1 FROM pragma_table_info(t.name) WHERE name LIKE '%user_id' OR name LIKE '%uuid') OR
		EXISTS (SELECT 1 FROM pragma_foreign_key_list(t.name) WHERE instr($1, ' ' || "table" || ' ')))`,
		" "+strings.Join(slices.Collect(maps.Keys(movedTables)), " ")+" ")
	expect.SameSet(t, "tables about users; add a new one to the sealed export, or to tablesThatStay",
		append(ofUsers, "hash_secrets", "orgs"),
		append(slices.Collect(maps.Keys(movedTables)), tablesThatStay...)...)
	for table, columns := range movedTables {
		expect.SameSet(t, "columns of "+table+"; add a new one to the sealed export and to movedTables",
			site.SQL(t, "SELECT name FROM pragma_table_info($1)", table),
			strings.Fields(columns.same+" "+columns.other)...)
	}
}

// movedRows returns the columns that a move must not change, in a form that is the same on both databases. Every
// column must have a value, except those in unset, which may also name a table.
func movedRows(t *testing.T, site *harness.Site, unset ...string) (rows []string) {
	t.Helper()
	for table, columns := range movedTables {
		if columns.same == "" || slices.Contains(unset, table) {
			continue
		}
		from := " FROM " + table
		if columns.where != "" {
			from += " WHERE " + columns.where
		}
		var selected []string
		for column := range strings.FieldsSeq(columns.same) {
			text := "CASE CAST(" + column + " AS text) WHEN 'true' THEN '1' WHEN 'false' THEN '0' " +
				"ELSE CAST(" + column + " AS text) END"
			isSet := func(value string) bool { return value != "" && value != "0" }
			selected = append(selected, text)
			if !slices.Contains(unset, column) && !slices.ContainsFunc(site.SQL(t, "SELECT "+text+from), isSet) {
				t.Errorf("no row has a value in %s.%s", table, column)
			}
		}
		rows = append(rows, site.SQL(t, "SELECT '"+table+"', "+strings.Join(selected, ", ")+from)...)
	}
	slices.Sort(rows)
	return rows
}
