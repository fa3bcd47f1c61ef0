// Package webhooks_test covers webhooks: their events, signatures, retries and crashes.
package webhooks_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any

// hook is a webhook with its receiver.
type hook struct {
	*standin.Receiver
	site       *harness.Site
	id, secret string
}

type printedSecret struct{ Secret string }

func addHook(t *testing.T, site *harness.Site, id string, events ...string) hook {
	t.Helper()
	receiver := standin.NewReceiver(t)
	args := []string{"webhook", "add", "--json", "--id", id, "--url", receiver.URL + "/hook?key=in-the-url"}
	for _, event := range events {
		args = append(args, "--event", event)
	}
	return hook{receiver, site, id, harness.Printed[printedSecret](t, site.Run(t, args...)).Secret}
}

type listedDelivery struct {
	ID, State, Result string
	Tries             int
	NextTryAt         time.Time `json:"next_try_at"`
}

// awaitListed waits until the newest delivery has the given state and result.
func (h hook) awaitListed(t *testing.T, state, result string) (newest listedDelivery) {
	t.Helper()
	harness.Eventually(t, "the newest delivery is "+state+" with "+result, func() bool {
		all := harness.Printed[[]listedDelivery](t,
			h.site.Run(t, "webhook", "deliveries", h.id, "--json", "--limit", "1"))
		if len(all) > 0 {
			newest = all[0]
		}
		return newest.State == state && strings.Contains(newest.Result, result)
	})
	return newest
}

// verifySignatures checks deliveries with npm's standardwebhooks. It returns the event type of each delivery, or the
// reason why the library rejected it.
func verifySignatures(t *testing.T, secret string, deliveries ...standin.Delivery) (found []string) {
	t.Helper()
	harness.NeedNode(t, "standardwebhooks").Run(t, "webhooks.js", object{"secret": secret, "deliveries": deliveries},
		&found)
	return found
}

const badSignature = "No matching signature found"

func describeScope(t *testing.T, site *harness.Site, text string) {
	t.Helper()
	site.Run(t, "scope", "set", "notes", "--description", text)
}
