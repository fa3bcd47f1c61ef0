package operations_test

import (
	"net/http"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestPasswordHashingRaisesGOMAXPROCSTemporarily(t *testing.T) {
	cores := runtime.NumCPU()
	server := harness.SQLite(t).Start(t, harness.Env{"GOMAXPROCS": strconv.Itoa(cores)})
	account := server.SignUp(t)
	processors := func() int { return int(server.Metrics(t).Sum(t, "go_sched_gomaxprocs_threads")) }
	harness.Eventually(t, "a login has raised GOMAXPROCS", func() bool {
		server.SignIn(t, account)
		return processors() == 2*cores
	})
	harness.Eventually(t, "GOMAXPROCS is back", func() bool { return processors() == cores })
}

func TestLoginFloodIsShedAndTheTokenEndpointStillWorks(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", "--grant client_credentials")
	// With one worker and a realistic hash cost, these logins far exceed the queue's capacity.
	const logins = 400
	server := site.Start(t, harness.Env{"GOMAXPROCS": "1", "BCRYPT_ROUNDS": "11"})
	account := server.SignUp(t)

	shed := make(chan *harness.Response, logins)
	var flood sync.WaitGroup
	defer flood.Wait()
	defer server.Kill(t) // Killing the server avoids waiting for the queued logins.
	for range logins {
		flood.Go(func() {
			response, err := server.Try(harness.Request{
				Path: "/api/auth/login", JSON: object{"email": account.Email, "password": account.Password},
			})
			if err == nil && response.Status != http.StatusOK {
				shed <- response
			}
		})
	}
	harness.Eventually(t, "a login is refused", func() bool { return len(shed) > 0 })
	response := <-shed
	response.WantError(t, http.StatusServiceUnavailable, "SERVICE_UNAVAILABLE")
	if response.Header.Get("Retry-After") == "" {
		t.Errorf("%s without Retry-After", response)
	}

	server.Grant(t, app.Credentials())
	metrics := server.Metrics(t)
	for _, name := range []string{"latchkey_password_hash_queue_length", "latchkey_password_hash_rejected_total"} {
		if metrics.Sum(t, name) == 0 {
			t.Errorf("%s is 0 during the flood", name)
		}
	}
}
