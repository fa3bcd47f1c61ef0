// Package harness runs the real latchkey binary for black-box tests.
//
// A [Site] is one installation: a database and its settings. A site starts any number of [Server] processes, and runs
// CLI commands on its database.
//
//	func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
//
//	func TestMe(t *testing.T) {
//		harness.Each(t, func(t *testing.T, site *harness.Site) {
//			server := site.Start(t, harness.Env{"LATCHKEY_ACCESS_TTL": "5m"})
//			tokens := server.SignIn(t, server.SignUp(t))
//			server.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
//		})
//	}
//
// Two checks run in every test. Each response is validated against the server's own /openapi.json. When the test ends,
// each server's log is searched for race reports, panics, and every password, token and secret that the test used.
package harness

import "time"

// T is the subset of testing.TB that the helpers need. Both *testing.T and *rapid.T implement it.
type T interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// maxWait is the timeout of every wait. It is long because it should catch a hang, not a slow machine.
const maxWait = 2 * time.Minute

// Eventually polls until done reports true.
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	poll(t, what, 50*time.Millisecond, done)
}

func poll(t T, what string, pause time.Duration, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(maxWait); !done(); time.Sleep(pause) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
