package webhooks_test

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestWebhookEventsCoverTheUserLifecycle(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.NewPerson(t)
		all, few := addHook(t, site, "all"), addHook(t, site, "few", "user.deleted,login.*")

		user := server.NewPerson(t)
		const name = `Zoë "<b>" 山田`
		admin.Must(t, "PATCH "+user.AdminPath(), object{"name": name})
		admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody("viewer"))
		server.Login(t, user.Email, "a wrong password").Want(t, http.StatusUnauthorized)
		client := site.CreateClient(t, "job", "--type service")
		admin.Must(t, "DELETE "+user.AdminPath(), nil)

		registered := all.Await(t, "user.registered", 1).Event.Data.User
		expect.Equal(t, "the new user", []any{registered.ID, registered.Email, registered.Roles},
			[]any{user.User.ID, user.Email, []string{"user"}})
		expect.Equal(t, "the name", all.Await(t, "user.updated", 1).Event.Data.User.Name, name)
		expect.Equal(t, "roles", all.Await(t, "user.roles_changed", 1).Event.Data.User.Roles, []string{"viewer"})
		expect.Equal(t, "the deleted user", few.Await(t, "user.deleted", 1).Event.Data.User.Email, user.Email)
		expect.Equal(t, "whose login failed", few.Await(t, "login.failed", 1).Event.Data.User.ID, user.User.ID)
		site.Run(t, "webhook", "test", "all")
		harness.Eventually(t, "all is delivered",
			func() bool { return len(site.SQL(t, "SELECT 1 FROM webhook_deliveries WHERE NOT delivered")) == 0 })
		expect.Equal(t, "events of the narrow webhook", len(few.Received("")), 3)

		document, err := openapi3.NewLoader().LoadFromData(server.Get(t, "/openapi.json").Body)
		must.Succeed(t, err)
		callback := document.Paths.Find("/api/admin/webhooks").Post.Callbacks["event"].Value
		schema := callback.Value("{$request.body#/url}").Post.RequestBody.Value.Content["application/json"].Schema.Value
		deliveries := all.Received("")
		for i, verdict := range verifySignatures(t, all.secret, deliveries...) {
			expect.Equal(t, "the library's verdict", verdict, deliveries[i].Event.Type)
			var payload any
			must.Succeed(t, json.Unmarshal([]byte(deliveries[i].Body), &payload))
			must.Succeed(t, schema.VisitJSON(payload))
			for _, secret := range []string{user.Password, "a wrong password", "$2a$", "eyJ", client.Secret, "whsec_"} {
				expect.Omits(t, deliveries[i].Body, secret)
			}
		}
		if schema.VisitJSON(object{"type": "user.unheard_of", "timestamp": "2026-01-01T00:00:00Z",
			"data": object{}}) == nil {
			t.Error("the OpenAPI document does not list the event types")
		}
		expect.Equal(t, "another's secret", verifySignatures(t, few.secret, deliveries[0]), []string{badSignature})

		key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(all.secret, "whsec_"))
		must.Succeed(t, err)
		for _, form := range []string{all.secret[6:], string(key)} {
			expect.Omits(t, site.Dump(t), form)
		}
	})
}

func TestBothSecretsSignDuringARotation(t *testing.T) {
	site := harness.SQLite(t)
	h := addHook(t, site, "crm")
	tested := func(nth int) standin.Delivery {
		site.Run(t, "webhook", "test", "crm")
		return h.Await(t, "webhook.test", nth)
	}
	rotated := harness.Printed[printedSecret](t, site.Run(t, "webhook", "rotate-secret", "crm", "--json")).Secret
	during := tested(1)
	site.Run(t, "webhook", "rotate-secret", "crm", "--overlap", "0")
	after := tested(2)
	for _, secret := range []string{h.secret, rotated} {
		expect.Equal(t, "verdicts", verifySignatures(t, secret, during, after), []string{"webhook.test", badSignature})
	}
	own := "whsec_" + base64.StdEncoding.EncodeToString([]byte(harness.NewSecret()[:24]))
	expect.Omits(t, site.Run(t, "webhook", "edit", "crm", "--json", "--secret-file",
		harness.TempFile(t, own+"\r\n")).Stdout, own)
	expect.Equal(t, "the verdict", verifySignatures(t, own, tested(3)), []string{"webhook.test"})
}

func TestBadWebhooksAreRefused(t *testing.T) {
	site := harness.SQLite(t)
	h := addHook(t, site, "crm")
	for flags, want := range map[string]string{
		"--id crm --url " + h.URL: "already", "--id A --url " + h.URL: "lower-case", "--id a": "must be http",
		"--id a --url ftp://localhost": "must be http", "--id a --url http://a:b@localhost": "password",
		"--id a --url " + h.URL + " --event user.made":                             "user.created",
		"--id a --url " + h.URL + " --event usr.*":                                 "user.*",
		"--id a --url " + h.URL + " --secret-file " + harness.TempFile(t, "short"): "24 to 64",
	} {
		site.Exec(t, harness.Command{Args: strings.Fields("webhook add " + flags)}).WantFailure(t, want)
	}
	expect.Equal(t, "webhooks", site.Count(t, "webhooks"), 1)
	expect.Mentions(t, site.Run(t, "webhook", "edit", "crm", "--event", "user.created").Stderr, "user.registered")
}

func TestWebhooksThroughTheAdminAPI(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server, receiver := site.Start(t), standin.NewReceiver(t)
		admin := server.NewPerson(t)
		const path = "/api/admin/webhooks/crm"
		wanted := object{"id": "crm", "url": receiver.URL, "events": []string{"scope.set"}}
		fixture.NewUserWith(t, server, admin, "audit:read", "client:manage").
			Call(t, "POST /api/admin/webhooks", wanted).Want(t, http.StatusForbidden)
		secret := admin.Call(t, "POST /api/admin/webhooks", wanted).Want(t, http.StatusCreated).Text(t, "data",
			"secret")
		expect.Omits(t, admin.Must(t, "GET "+path, nil).String()+admin.Must(t, "GET /api/admin/webhooks", nil).String(),
			secret)
		expect.Equal(t, "the test", admin.Must(t, "POST "+path+"/test", nil).Text(t, "data", "result"), "200 OK")

		for _, text := range []string{"One", "Two", "Three"} {
			describeScope(t, site, text)
		}
		receiver.Await(t, "scope.set", 3)
		type page struct {
			Deliveries []listedDelivery
			Next       string
		}
		first := harness.Data[page](t, admin.Must(t, "GET "+path+"/deliveries?limit=2", nil), http.StatusOK)
		rest := harness.Data[page](t, admin.Must(t, "GET "+path+"/deliveries?before="+first.Next, nil), http.StatusOK)
		expect.Equal(t, "pages", []int{len(first.Deliveries), len(rest.Deliveries)}, []int{2, 1})
		harness.Eventually(t, "the queue is empty",
			func() bool { return len(site.SQL(t, "SELECT 1 FROM outbox WHERE kind = 'webhook'")) == 0 })
		admin.Must(t, "POST "+path+"/retry", object{"delivery": rest.Deliveries[0].ID})
		again := receiver.Await(t, "scope.set", 4)
		expect.Equal(t, "what came again", again.ID()+again.Event.Data.Detail, rest.Deliveries[0].ID+"notes: One")
		admin.Call(t, "POST "+path+"/retry", object{"delivery": "nothing"}).Want(t, http.StatusNotFound)

		admin.Must(t, "POST "+path+"/rotate-secret", nil)
		admin.Must(t, "PATCH "+path, object{"disabled": true})
		describeScope(t, site, "Missed")
		expect.Equal(t, "deliveries", site.Count(t, "webhook_deliveries"), 3)
		admin.Must(t, "DELETE "+path, nil)
		expect.Equal(t, "deliveries", site.Count(t, "webhook_deliveries"), 0)
		expect.Equal(t, "events",
			site.SQL(t, "SELECT action FROM audit_events WHERE action LIKE 'webhook.%' ORDER BY id"),
			[]string{"webhook.created", "webhook.retried", "webhook.secret_rotated", "webhook.updated",
				"webhook.deleted"})
	})
}
