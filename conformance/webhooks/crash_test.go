package webhooks_test

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// A receiver must get exactly the events of the committed changes, no matter when replicas crash. CI sets
// TEST_WEBHOOK_EVENTS to 10,000.
func TestNoEventIsLostOrInventedThroughCrashes(t *testing.T) {
	const kills, writers = 10, 6
	events, err := strconv.ParseInt(cmp.Or(os.Getenv("TEST_WEBHOOK_EVENTS"), "1000"), 10, 64)
	must.Succeed(t, err)
	site := harness.Postgres(t)
	site.Env["LATCHKEY_LOG_LEVEL"] = "warn"
	replicas := site.StartTogether(t, 2)
	admin, h := replicas[0].NewPerson(t), addHook(t, site, "crm", "scope.set", "role.set")

	var addresses [2]atomic.Pointer[string]
	for i, replica := range replicas {
		addresses[i].Store(&replica.URL)
	}
	client := &http.Client{Timeout: time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: writers}}
	put := func(ctx context.Context, n int64, path, body string) int {
		request, _ := http.NewRequestWithContext(ctx, http.MethodPut, *addresses[n%2].Load()+path,
			strings.NewReader(body))
		request.Header.Set("Authorization", "Bearer "+admin.AccessToken)
		response, err := client.Do(request)
		if err != nil {
			return 0
		}
		defer response.Body.Close()
		_, _ = io.Copy(io.Discard, response.Body)
		return response.StatusCode
	}
	// The server rejects this role as too large only after it has recorded the event, which must then roll back.
	var tooMany []string
	for i := range 60 {
		tooMany = append(tooMany, fmt.Sprintf(`"%060d:read"`, i))
	}

	var sent, acknowledged, rolledBack atomic.Int64
	var promised sync.Map
	var group sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer group.Wait()
	defer stop()
	for writer := range writers {
		group.Go(func() {
			for acknowledged.Load() < events && ctx.Err() == nil {
				n, scope := sent.Add(1), fmt.Sprint("s", writer)
				if n%101 == 0 && put(ctx, n, "/api/admin/roles/huge",
					`{"permissions":[`+strings.Join(tooMany, ",")+`]}`) == http.StatusBadRequest {
					rolledBack.Add(1)
				}
				if put(ctx, n, "/api/admin/scopes/"+scope, fmt.Sprintf(`{"description":"%d"}`, n)) == http.StatusOK {
					promised.Store(fmt.Sprint(scope, ": ", n), true)
					acknowledged.Add(1)
				}
			}
		})
	}
	// Each wait covers only a little progress, so that a slow machine does not time out.
	awaitCount := func(what string, count func() int64, want int64) {
		for seen := count(); seen < want; seen = count() {
			harness.Eventually(t, what, func() bool { return count() > seen })
		}
	}
	for kill := range kills {
		awaitCount("changes go on", acknowledged.Load, int64(kill+1)*events/(kills+1))
		replicas[kill%2].Kill(t)
		replicas[kill%2] = replicas[kill%2].Restart(t)
		addresses[kill%2].Store(&replicas[kill%2].URL)
	}
	awaitCount("changes go on", acknowledged.Load, events)
	group.Wait()
	site.SQL(t, "UPDATE outbox SET due_at = 0 WHERE tries > 0") // This expires the crashed replicas' leases.
	awaitCount("deliveries go on", func() int64 { return -int64(site.Count(t, "outbox")) }, 0)

	received := map[string]string{}
	for _, delivery := range h.Received("") {
		detail := delivery.Event.Data.Detail
		if id, twice := received[detail]; twice && id != delivery.ID() {
			t.Errorf("%s came under two ids", detail)
		}
		received[detail] = delivery.ID()
	}
	committed := site.SQL(t, "SELECT detail FROM audit_events WHERE action IN ('scope.set', 'role.set')")
	var lost int
	for _, detail := range committed {
		if received[detail] == "" {
			lost++
		}
	}
	promised.Range(func(detail, _ any) bool {
		if received[detail.(string)] == "" {
			t.Errorf("%s was acknowledged, and never came", detail)
		}
		return !t.Failed()
	})
	if lost > 0 || len(received) != len(committed) || rolledBack.Load() == 0 {
		t.Errorf("%d committed, %d lost, %d received, %d rolled back", len(committed), lost, len(received),
			rolledBack.Load())
	}
	t.Logf("%d events in %d requests; %d changes rolled back", len(received), len(h.Received("")), rolledBack.Load())
}
