// Package harness runs the real latchkey binary for black-box tests.
//
// A [Site] is one installation: a database and its settings. It starts any
// number of [Server] processes and runs CLI commands on that database.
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
// Two checks come with every test. Each answer is validated against the
// server's own /openapi.json. When the test ends, each server's log is searched
// for race reports, panics, and every password, token and secret that was used.
package harness

import "time"

// T is the part of a test that helpers need. Both *testing.T and *rapid.T have it.
type T interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// patience bounds every wait. It tells a hang from a slow machine, and no more.
const patience = 2 * time.Minute

// Eventually polls until done reports true.
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	poll(t, what, 50*time.Millisecond, done)
}

func poll(t T, what string, pause time.Duration, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(pause) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
