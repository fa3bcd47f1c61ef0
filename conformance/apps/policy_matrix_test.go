package apps_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

// policyMatrix gives the expected outcome of each access path (a row) under each restriction (a column). The map
// outcomes explains the cells.
//
//nolint:lll // A row of the table cannot be wrapped.
const policyMatrix = `
way                  disabled verify   mfa      admins   sso      org-sso  app.role app.mfa  app.mail api.role api.mfa  api.mail imp.off
code                 REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
code/named           REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
code/together        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
device               REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
device/named         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
password             REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
password/named       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
refresh              REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
refresh/named        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
refresh/together     REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
exchange/of-app      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
exchange/by-app      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
exchange/by-api      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
id-jag/issue         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
id-jag/accept        REFUSED  proves   REFUSED  REFUSED  is-sso   REFUSED  REFUSED  REFUSED  proves   LEFT-OUT LEFT-OUT proves   no-act
id-jag/accept/named  REFUSED  proves   REFUSED  REFUSED  is-sso   REFUSED  REFUSED  REFUSED  proves   REFUSED  REFUSED  proves   no-act
client-credentials   no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-act

authorize            REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
authorize/named      REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  no-act
pushed               REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
pushed/named         REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  no-act
device-page          REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
device-page/named    REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  no-act
id-token             REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  no-api   no-api   no-api   no-act
sign-in-page         REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
upstream             REFUSED  proves   STEP-UP  STEP-UP  is-sso   REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT proves   no-act
proxy-sign-in        REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  REFUSED  STEP-UP  REFUSED  no-api   no-api   no-api   no-act

login/standard       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
login/session        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
login/rbac           REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
login/spring         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
login/minimal        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
register/rbac        new-user REFUSED  REFUSED  new-user REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
register/spring      new-user REFUSED  REFUSED  new-user REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
register/minimal     new-user REFUSED  REFUSED  new-user REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
refresh/standard     REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
refresh/rbac         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
refresh/session      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act
passkey              REFUSED  REFUSED  factor   factor   REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT factor   LEFT-OUT no-act
enrollment           REFUSED  REFUSED  factor   factor   REFUSED  staff    no-app   no-app   no-app   LEFT-OUT factor   LEFT-OUT no-act
mailed-code          REFUSED  proves   REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT proves   no-act
invitation           REFUSED  proves   REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT proves   no-act
handoff              REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT no-act

forward/cookie       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api   no-act
forward/proxy-bearer REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api   no-act
forward/bearer       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
forward/other-api    REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api   no-act
forward/first-party  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act
introspect/api       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
introspect/other-api REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT no-act
introspect/exchanged REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-act
introspect/refresh   REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api   no-act
userinfo             REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api   no-act
me                   REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   no-api   no-api   no-api   no-act
account-scope        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api   no-act
machine-admin        no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-act

key/create           REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act
key/by-operator      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act
key/introspect       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act
key/forward          REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act
key/exchange         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act
key/exchanged        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act
key/of-org           REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED  no-act

impersonate/ask      REFUSED  no-login REFUSED  REFUSED  no-login no-login no-app   no-app   no-app   no-api   no-api   no-api   REFUSED
impersonate/by-admin REFUSED  no-login factor   factor   no-login no-login no-app   no-app   no-app   no-api   no-api   no-api   REFUSED
impersonate/code     REFUSED  no-login REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT REFUSED
impersonate/refresh  REFUSED  no-login REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT REFUSED
impersonate/token    REFUSED  no-login REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
impersonate/cookie   REFUSED  no-login REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api   REFUSED
`

// outcome is the result of an attempt.
type outcome string

const (
	allowed         outcome = "admitted"
	refused         outcome = "refused"
	audienceOmitted outcome = "admitted without the API's audience"
	steppedUp       outcome = "admitted after setting up a second factor"
	acceptedTerms   outcome = "admitted after accepting the terms"
)

// outcomes maps a cell of the matrix to its outcome. A lowercase cell names the reason why the restriction does not
// apply.
var outcomes = map[string]outcome{
	"REFUSED": refused, "LEFT-OUT": audienceOmitted, "STEP-UP": steppedUp,

	"no-user":  allowed, // The token is the client's own.
	"no-app":   allowed, // The client that has the rule is not involved.
	"no-api":   allowed, // The request is not for the API that has the rule.
	"new-user": allowed, // The restriction is set on an account, and this account does not exist yet.
	"proves":   allowed, // The access path itself verifies the email address.
	"factor":   allowed, // The access path itself provides a second factor.
	"is-sso":   allowed, // The access path uses the enforced upstream.
	"staff":    allowed, // The user has a server permission, so no organisation's upstream can sign them in.
	"no-act":   allowed, // Nobody is impersonating the user.
	"no-login": allowed, // The restriction is on how the user logs in, which an impersonator does not do.
}

// restriction is a setting or rule that blocks the users of a policyEnv, but not its admin.
type restriction struct {
	// field names the field of the server's accessPolicy that holds the restriction, if any.
	field string
	// option names the option that the restriction sets on a client or an API, if any.
	option string
	apply  func(*testing.T, *policyEnv)
}

var restrictions = map[string]restriction{
	"disabled": {apply: editUsers(object{"disabled": true})},
	"verify":   {field: "verifiedEmail", apply: restartWith("LATCHKEY_EMAIL_VERIFICATION", "required")},
	"mfa":      {field: "mfa", apply: restartWith("LATCHKEY_MFA", "required")},
	"admins":   {field: "mfa", apply: editUsers(object{"roles": []string{"user", "operator"}})},
	"sso": {field: "sso", apply: func(t *testing.T, s *policyEnv) {
		s.manage(t, "PATCH /api/admin/upstreams/corp", object{"enforce": true})
	}},
	"org-sso": {field: "orgSSO", apply: func(t *testing.T, s *policyEnv) {
		s.Do(t, s.admin.Request("POST /api/admin/orgs", object{"slug": "corp", "domains": []string{"corp.test"}})).
			Want(t, http.StatusCreated)
		s.Do(t, s.admin.Request("POST /api/admin/upstreams", object{
			"id": "customer", "type": "oidc", "org": "corp", "enforce": true,
			"issuer": s.corp.Issuer, "client_id": "latchkey",
		})).Want(t, http.StatusCreated)
	}},
	"app.role": clientRule("", "required_roles", []string{"admin"}, "app", "spa", "wiki"),
	"app.mfa":  clientRule("", "require_mfa", true, "app", "spa", "wiki"),
	"app.mail": clientRule("", "require_verified_email", true, "app", "spa", "wiki"),
	"api.role": clientRule("apis", "required_roles", []string{"admin"}, "orders"),
	"api.mfa":  clientRule("apis", "require_mfa", true, "orders"),
	"api.mail": clientRule("apis", "require_verified_email", true, "orders"),
	"imp.off":  {field: "impersonation", apply: restartWith("LATCHKEY_IMPERSONATION", "off")},
}

func editUsers(change object) func(*testing.T, *policyEnv) {
	return func(t *testing.T, s *policyEnv) {
		for _, email := range s.users {
			s.manage(t, "PATCH /api/admin/users/"+email, change)
		}
	}
}

func restartWith(name, value string) func(*testing.T, *policyEnv) {
	return func(t *testing.T, s *policyEnv) { s.Server = s.Restart(t, harness.Env{name: value}) }
}

// clientRule returns a restriction that sets an option on clients. It edits them concurrently, because each edit waits
// a second for other replicas.
func clientRule(field, option string, value any, ids ...string) restriction {
	return restriction{field: field, option: option, apply: func(t *testing.T, s *policyEnv) {
		expect.Statuses(t, harness.Together(t, []*harness.Server{s.Server}, len(ids), func(i int) harness.Request {
			return s.admin.Request("PATCH /api/admin/clients/"+ids[i], object{option: value})
		}), map[int]int{http.StatusOK: len(ids)})
	}}
}

// readMatrix returns the outcomes by restriction and access path. It requires a column for each restriction and a row
// for each access path.
func readMatrix(t *testing.T) map[string]map[string]outcome {
	t.Helper()
	header, rows, _ := strings.Cut(strings.TrimSpace(policyMatrix), "\n")
	columns, matrix := strings.Fields(header)[1:], map[string]map[string]outcome{}
	expect.SameSet(t, "the columns", columns, slices.Collect(maps.Keys(restrictions))...)
	for i, column := range columns {
		matrix[column] = map[string]outcome{}
		for row := range strings.FieldsFuncSeq(rows, func(r rune) bool { return r == '\n' }) {
			cells := strings.Fields(row)
			if len(cells) != len(columns)+1 || outcomes[cells[i+1]] == "" {
				t.Fatalf("the row %q needs a known outcome for each restriction", row)
			}
			matrix[column][cells[0]] = outcomes[cells[i+1]]
		}
		expect.SameSet(t, "the rows", slices.Collect(maps.Keys(matrix[column])),
			slices.Collect(maps.Keys(accessPaths))...)
	}
	return matrix
}

func TestAccessPolicyMatrix(t *testing.T) {
	t.Parallel()
	matrix := readMatrix(t)
	if t.Failed() {
		return
	}
	// Every policyEnv is the same until its restriction is applied, so this run is the control for every cell.
	t.Run("control", func(t *testing.T) {
		harness.Each(t, func(t *testing.T, site *harness.Site) {
			s := newPolicyEnv(t, site)
			attempts, sent := prepareAttempts(t, s), record(s.Server)
			for name, try := range attempts {
				t.Run(name, func(t *testing.T) { expect.Equal(t, "without a restriction", try(t), allowed) })
			}
			wantEveryPathCovered(t, s.Server, sent)
		})
	})
	for restrictionName, column := range matrix {
		t.Run(restrictionName, func(t *testing.T) {
			harness.Each(t, func(t *testing.T, site *harness.Site) {
				s := newPolicyEnv(t, site)
				attempts := prepareAttempts(t, s)
				restrictions[restrictionName].apply(t, s)
				for name, try := range attempts {
					t.Run(name, func(t *testing.T) { expect.Equal(t, "with the restriction", try(t), column[name]) })
				}
			})
		})
	}
}

func prepareAttempts(t *testing.T, s *policyEnv) map[string]attempt {
	attempts := map[string]attempt{}
	for name, prepare := range accessPaths {
		attempts[name] = prepare(t, s)
	}
	return attempts
}
