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

// policyMatrix says what each of the ways comes to once each of the bars is up. The cells are in outcomes.
const policyMatrix = `
way                  disabled verify   mfa      admins   sso      app.role app.mfa  app.mail api.role api.mfa  api.mail
code                 REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
code/named           REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
code/together        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
device               REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
device/named         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
password             REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
password/named       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
refresh              REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
refresh/named        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
refresh/together     REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
exchange/of-app      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
exchange/by-app      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
exchange/by-api      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
client-credentials   no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user  no-user

authorize            REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
authorize/named      REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED
pushed               REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
pushed/named         REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED
device-page          REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
device-page/named    REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED
id-token             REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  no-api   no-api   no-api
sign-in-page         REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
upstream             REFUSED  proves   STEP-UP  STEP-UP  is-sso   no-app   no-app   no-app   LEFT-OUT LEFT-OUT proves
proxy-sign-in        REFUSED  REFUSED  STEP-UP  STEP-UP  REFUSED  REFUSED  STEP-UP  REFUSED  no-api   no-api   no-api

login/standard       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
login/session        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
login/rbac           REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
login/spring         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
login/minimal        REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
register/rbac        new-user REFUSED  REFUSED  new-user REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
register/spring      new-user REFUSED  REFUSED  new-user REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
register/minimal     new-user REFUSED  REFUSED  new-user REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
refresh/standard     REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
refresh/rbac         REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
refresh/session      REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT
passkey              REFUSED  REFUSED  factor   factor   REFUSED  no-app   no-app   no-app   LEFT-OUT factor   LEFT-OUT
enrollment           REFUSED  REFUSED  factor   factor   REFUSED  no-app   no-app   no-app   LEFT-OUT factor   LEFT-OUT
mailed-code          REFUSED  proves   REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT proves
invitation           REFUSED  proves   REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT proves
handoff              REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   LEFT-OUT LEFT-OUT LEFT-OUT

forward/cookie       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api
forward/proxy-bearer REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api
forward/bearer       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
forward/other-api    REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api
forward/first-party  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   REFUSED  REFUSED  REFUSED
introspect/api       REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
introspect/other-api REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  LEFT-OUT LEFT-OUT LEFT-OUT
introspect/exchanged REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED
introspect/refresh   REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api
userinfo             REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-api   no-api   no-api
me                   REFUSED  REFUSED  REFUSED  REFUSED  REFUSED  no-app   no-app   no-app   no-api   no-api   no-api
`

// outcome is what a way has come to.
type outcome string

const (
	admitted  outcome = "admitted"
	refused   outcome = "refused"
	leftOut   outcome = "admitted without the API's audience"
	steppedUp outcome = "admitted after setting up a second factor"
)

// outcomes reads a cell. One in small letters is the reason why the bar does not apply.
var outcomes = map[string]outcome{
	"REFUSED": refused, "LEFT-OUT": leftOut, "STEP-UP": steppedUp,

	"no-user":  admitted, // The token is the client's own.
	"no-app":   admitted, // The client whose rule it is takes no part.
	"no-api":   admitted, // Nothing is asked of that API.
	"new-user": admitted, // The bar is put on an account, and this one does not exist yet.
	"proves":   admitted, // The way itself verifies the address.
	"factor":   admitted, // The way itself shows a second factor.
	"is-sso":   admitted, // It is the way that is enforced.
}

// bar keeps out a scene's users, but not its admin.
type bar struct {
	// field is the one of the server-wide accessPolicy that holds it, if any.
	field string
	// option is the one that it sets on a client or an API, if any.
	option string
	raise  func(*testing.T, *scene)
}

var bars = map[string]bar{
	"disabled": {raise: editUsers(object{"disabled": true})},
	"verify":   {field: "verifiedEmail", raise: restartWith("LATCHKEY_EMAIL_VERIFICATION", "required")},
	"mfa":      {field: "mfa", raise: restartWith("LATCHKEY_MFA", "required")},
	"admins":   {field: "mfa", raise: editUsers(object{"roles": []string{"user", "operator"}})},
	"sso": {field: "sso", raise: func(t *testing.T, s *scene) {
		s.manage(t, "PATCH /api/admin/upstreams/corp", object{"enforce": true})
	}},
	"app.role": clientRule("", "required_roles", []string{"admin"}, "app", "wiki"),
	"app.mfa":  clientRule("", "require_mfa", true, "app", "wiki"),
	"app.mail": clientRule("", "require_verified_email", true, "app", "wiki"),
	"api.role": clientRule("apis", "required_roles", []string{"admin"}, "orders"),
	"api.mfa":  clientRule("apis", "require_mfa", true, "orders"),
	"api.mail": clientRule("apis", "require_verified_email", true, "orders"),
}

func editUsers(change object) func(*testing.T, *scene) {
	return func(t *testing.T, s *scene) {
		for _, email := range s.users {
			s.manage(t, "PATCH /api/admin/users/"+email, change)
		}
	}
}

func restartWith(name, value string) func(*testing.T, *scene) {
	return func(t *testing.T, s *scene) { s.Server = s.Restart(t, harness.Env{name: value}) }
}

// clientRule edits its clients at once, since each edit waits a second for other replicas.
func clientRule(field, option string, value any, ids ...string) bar {
	return bar{field: field, option: option, raise: func(t *testing.T, s *scene) {
		expect.Statuses(t, harness.Together(t, []*harness.Server{s.Server}, len(ids), func(i int) harness.Request {
			return s.admin.Request("PATCH /api/admin/clients/"+ids[i], object{option: value})
		}), map[int]int{http.StatusOK: len(ids)})
	}}
}

// readMatrix returns the outcomes by bar and way. It requires a column for each bar and a row for each way.
func readMatrix(t *testing.T) map[string]map[string]outcome {
	t.Helper()
	header, rows, _ := strings.Cut(strings.TrimSpace(policyMatrix), "\n")
	columns, matrix := strings.Fields(header)[1:], map[string]map[string]outcome{}
	expect.SameSet(t, "the columns", columns, slices.Collect(maps.Keys(bars))...)
	for i, column := range columns {
		matrix[column] = map[string]outcome{}
		for row := range strings.FieldsFuncSeq(rows, func(r rune) bool { return r == '\n' }) {
			cells := strings.Fields(row)
			if len(cells) != len(columns)+1 || outcomes[cells[i+1]] == "" {
				t.Fatalf("the row %q needs a known outcome for each bar", row)
			}
			matrix[column][cells[0]] = outcomes[cells[i+1]]
		}
		expect.SameSet(t, "the rows", slices.Collect(maps.Keys(matrix[column])), slices.Collect(maps.Keys(ways))...)
	}
	return matrix
}

func TestEveryWayMeetsEveryBar(t *testing.T) {
	t.Parallel()
	matrix := readMatrix(t)
	if t.Failed() {
		return
	}
	// Every scene is the same until its bar goes up, so this is the control for each cell.
	t.Run("control", func(t *testing.T) {
		harness.Each(t, func(t *testing.T, site *harness.Site) {
			s := newScene(t, site)
			attempts, sent := prepareWays(t, s), record(s.Server)
			for name, try := range attempts {
				t.Run(name, func(t *testing.T) { expect.Equal(t, "without a bar", try(t), admitted) })
			}
			wantEveryWayTaken(t, s.Server, sent)
		})
	})
	for barName, column := range matrix {
		t.Run(barName, func(t *testing.T) {
			harness.Each(t, func(t *testing.T, site *harness.Site) {
				s := newScene(t, site)
				attempts := prepareWays(t, s)
				bars[barName].raise(t, s)
				for name, try := range attempts {
					t.Run(name, func(t *testing.T) { expect.Equal(t, "with the bar", try(t), column[name]) })
				}
			})
		})
	}
}

func prepareWays(t *testing.T, s *scene) map[string]attempt {
	attempts := map[string]attempt{}
	for name, prepare := range ways {
		attempts[name] = prepare(t, s)
	}
	return attempts
}
