package webhooks_test

import (
	"fmt"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestAFailedDeliveryIsTriedAgain(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server, h, elsewhere := site.Start(t), addHook(t, site, "crm", "scope.*"), standin.NewReceiver(t)

		h.RespondWith(http.StatusTemporaryRedirect, "Location", elsewhere.URL)
		describeScope(t, site, "One")
		first, second := h.Await(t, "scope.set", 1), h.Await(t, "scope.set", 2)
		expect.Equal(t, "the second try", second.ID()+second.Body, first.ID()+first.Body)
		expect.Equal(t, "requests that followed the redirect", len(elsewhere.Received("")), 0)

		h.RespondWith(http.StatusTooManyRequests, "Retry-After", "1800")
		harness.Eventually(t, "Retry-After is heeded",
			func() bool { return time.Until(h.awaitListed(t, "pending", "429").NextTryAt) > 25*time.Minute })
		expect.Equal(t, "deliveries that are tried for a day",
			len(site.SQL(t, "SELECT 1 FROM outbox WHERE expires_at > $1", time.Now().Add(24*time.Hour).UnixMicro())), 1)

		site.SQL(t, "UPDATE outbox SET expires_at = 1") // This ends the day of retries.
		h.awaitListed(t, "failed", "429")
		h.RespondWith(http.StatusNoContent)
		expect.Mentions(t, site.Run(t, "webhook", "retry", "crm").Stdout, "again: 1.")
		expect.Equal(t, "the id", h.awaitListed(t, "delivered", "204").ID, first.ID())

		h.RespondWith(http.StatusGone)
		describeScope(t, site, "Two")
		h.awaitListed(t, "failed", "410")
		site.Exec(t, harness.Command{Args: []string{"webhook", "retry", "crm"}}).WantFailure(t, "disabled")
		site.Exec(t, harness.Command{Args: []string{"webhook", "test", "crm"}}).WantFailure(t, "2xx")

		site.Run(t, "webhook", "edit", "crm", "--disabled=false", "--url",
			"http://"+harness.FreeAddress(t)+"/?key=in-the-url")
		site.Run(t, "webhook", "retry", "crm")
		h.awaitListed(t, "pending", "refused")
		server.AwaitLog(t, "refused")
		expect.Omits(t, server.Log(), "in-the-url")
	})
}

func TestAStuckReceiverHoldsUpNothingElse(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.NewPerson(t)
		stuck, sound := addHook(t, site, "a-stuck"), addHook(t, site, "b-sound")
		release := make(chan struct{})
		defer close(release)
		stuck.Handle(func(http.ResponseWriter, *http.Request) { <-release })
		const events = 100
		for i := range events {
			admin.Must(t, "PUT /api/admin/scopes/notes", object{"description": strconv.Itoa(i)})
		}
		server.NewPerson(t)
		sound.Await(t, "scope.set", events)
		sound.Await(t, "login.succeeded", 1)
		if tried := len(stuck.Received("")); tried >= events/2 {
			t.Errorf("the stuck receiver was sent %d requests", tried)
		}
	})
}

func TestADeadReceiversQueueIsBounded(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		h := addHook(t, site, "dead", "scope.*")
		h.RespondWith(http.StatusInternalServerError)
		const bound, over = 100_000, 700
		site.SQL(t, fmt.Sprintf(`WITH RECURSIVE n(i) AS (SELECT 1000000 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
			INSERT INTO webhook_deliveries SELECT 'msg_0000' || i, 'dead', 'scope.set', '{}', false, 1, '', 1, 1, %d FROM n`,
			1_000_000+bound+over-1, time.Now().Add(time.Hour).UnixMicro()))
		server := site.Start(t)
		describeScope(t, site, "The newest")
		server.AwaitLog(t, "queue is full")
		expect.Equal(t, "what is left", site.SQL(t, "SELECT count(*), min(id) FROM webhook_deliveries"),
			[]string{fmt.Sprint(bound, " msg_0000", 1_000_000+over+1)})
		h.RespondWith(http.StatusOK)
		h.awaitListed(t, "delivered", "200")
	})
}
