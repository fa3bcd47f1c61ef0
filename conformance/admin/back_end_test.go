package admin_test

import (
	"crypto/rand"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// backEnd is a server whose subtests each create their own clients and users.
type backEnd struct {
	*harness.Server
	site  *harness.Site
	admin harness.Person
}

func newBackEnd(t *testing.T, site *harness.Site, env ...harness.Env) backEnd {
	t.Helper()
	server := site.Start(t, env...)
	return backEnd{server, site, server.NewPerson(t)}
}

// inParallel runs a subtest beside the others, because each change to a client waits a second.
func inParallel(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}

func newID() string { return "x" + strings.ToLower(rand.Text()[:12]) }

// newClient creates a client with a new ID.
func (b backEnd) newClient(t *testing.T, fields object) harness.Client {
	t.Helper()
	fields["client_id"] = newID()
	return harness.Data[harness.Client](t, b.admin.Call(t, "POST /api/admin/clients", fields), http.StatusCreated)
}

// newMachine returns a client with admin permissions, and a caller with its token.
func (b backEnd) newMachine(t *testing.T, permissions ...string) (harness.Client, harness.Person) {
	t.Helper()
	client := b.newClient(t, object{"type": "service", "admin_permissions": permissions})
	return client, b.PersonWith(b.Grant(t, client.Credentials()))
}

func (b backEnd) editClient(t *testing.T, client harness.Client, fields object) {
	t.Helper()
	b.admin.Must(t, "PATCH /api/admin/clients/"+client.ID, fields)
}

// newOrg creates an organisation with these owners, and returns its slug.
func (b backEnd) newOrg(t *testing.T, owners ...harness.Person) string {
	t.Helper()
	slug := newID()
	b.admin.Call(t, "POST /api/admin/orgs", object{"slug": slug}).Want(t, http.StatusCreated)
	for _, owner := range owners {
		b.admin.Must(t, "PUT /api/admin/orgs/"+slug+"/members/"+owner.ID(), fixture.RolesBody("owner"))
	}
	return slug
}

type attributedEvent struct {
	Action    string `json:"action"`
	ActorType string `json:"actor_type"`
	ActorName string `json:"actor_name"`
	ActorID   int64  `json:"actor_id"`
	Detail    string `json:"detail"`
}

// eventsAbout returns a user's audit events with an action, newest first.
func (b backEnd) eventsAbout(t *testing.T, user harness.Person, action string) []attributedEvent {
	t.Helper()
	return harness.Data[struct{ Events []attributedEvent }](t,
		b.admin.Call(t, "GET /api/admin/audit?action="+action+"&user_id="+user.ID(), nil), http.StatusOK).Events
}

// exchangeOf builds a token exchange for an access token. The name-value pairs override its parameters.
func exchangeOf(client harness.Client, token string, pairs ...string) harness.Request {
	request := client.Post("/oauth2/token", "grant_type", "urn:ietf:params:oauth:grant-type:token-exchange",
		"subject_token", token, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
	fixture.Overlay(request.Form, pairs)
	return request
}
