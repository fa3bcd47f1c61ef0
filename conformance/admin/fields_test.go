package admin_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func ignoredFields(t *testing.T, response *harness.Response) []string {
	t.Helper()
	if response.Status >= http.StatusMultipleChoices {
		t.Fatalf("%s; want success", response)
	}
	return harness.Decode[struct {
		Ignored []string `json:"ignored_fields"`
	}](t, response).Ignored
}

// jsonSchema is the part of the configuration file's JSON Schema that names fields.
type jsonSchema struct {
	Properties map[string]jsonSchema
	Items      *jsonSchema
}

func TestTheAPIAcceptsTheConfigFilesFieldNames(t *testing.T) {
	site := harness.SQLite(t)
	site.Run(t, "role", "set", "staff")
	server := site.Start(t)
	admin, outsider := server.NewPerson(t), server.NewPerson(t)
	const path = "/api/admin/clients/wiki"
	wiki := harness.Client{ID: "wiki", Secret: harness.NewSecret()}
	expect.Equal(t, "ignored", ignoredFields(t, admin.Call(t, "POST /api/admin/clients", object{
		"id": wiki.ID, "secret": wiki.Secret, "grants": []string{"password"}, "require_roles": []string{"staff"},
	})), nil)
	server.Do(t, wiki.Password(outsider.Account)).Want(t, http.StatusBadRequest)

	staff, user := []string{"staff"}, []string{"user"}
	expect.Mentions(t, expect.Invalid(t,
		admin.Call(t, "PATCH "+path, object{"require_roles": staff, "required_roles": user})).Message, "differ")
	expect.Mentions(t, expect.Invalid(t, admin.Call(t, "PATCH "+path, object{"require_roles": []string{"staf"}})).
		Fields["require_roles"], "no role")
	admin.Must(t, "PATCH "+path, object{"require_roles": user, "required_roles": user})
	server.Grant(t, wiki.Password(outsider.Account))

	// In a response, jwks_uri is the server's own. Sending the response back must not set the client's keys.
	shown := harness.Data[object](t, admin.Must(t, "GET "+path, nil), http.StatusOK)
	copied := maps.Clone(shown)
	copied["issuer"], copied["jwks_uri"] = "https://staging.test", "https://staging.test/.well-known/jwks.json"
	for _, body := range []object{shown, copied, {"jwks_uri": shown["jwks_uri"]}} {
		expect.Mentions(t, strings.Join(ignoredFields(t, admin.Call(t, "PATCH "+path, body)), " "), "jwks_uri")
		server.Grant(t, wiki.Password(outsider.Account))
	}
	const keys = "https://wiki.test/.well-known/jwks.json"
	expect.Equal[any](t, "the client's keys", harness.Data[object](t,
		admin.Call(t, "PATCH "+path, object{"jwks_uri": keys}), http.StatusOK)["client_jwks_uri"], keys)
}

func TestEveryConfigFileKeyIsAFieldOfTheAPI(t *testing.T) {
	site := harness.SQLite(t)
	file := harness.Printed[jsonSchema](t, site.Run(t, "dump", "--schema"))
	api := site.Start(t).OpenAPI(t)
	for _, section := range []string{"clients", "upstreams", "webhooks", "scim"} {
		fields := requestSchema(api, "POST /api/admin/"+section).Properties
		for key := range file.Properties[section].Items.Properties {
			// The API does not read the server's files or environment variables.
			onlyInFile := strings.HasSuffix(key, "_file") || strings.HasSuffix(key, "_env") ||
				key == "needs_secret" || key == "needs_headers" || key == "verbatim"
			if _, found := fields[key]; found == onlyInFile {
				t.Errorf("%s in %s: the API has it: %t", key, section, found)
			}
		}
	}
}

func TestAResponseNamesIgnoredFields(t *testing.T) {
	site := harness.SQLite(t)
	site.CreateClient(t, "app", "--type service --require-role admin")
	site.Run(t, "upstream", "add", "--id", "corp", "--type", "oidc", "--client-id", "x", "--name", "Corp",
		"--issuer", standin.NewReceiver(t).URL)
	site.Run(t, "webhook", "add", "--id", "crm", "--url", standin.NewReceiver(t).URL)
	server := site.Start(t)
	admin := server.NewPerson(t)
	for _, c := range []struct{ route, body, ignored string }{
		{"POST /clients", `{"id":"b","type":"service","require_role":["x"],"Trusted":true}`, "Trusted require_role"},
		{"PATCH /clients/app", `{"required_roles":null,"client_secret":"","jwks":null}`, "client_secret required_roles"},
		{"PATCH /clients/app?trusted=true", `{"secret_env":"HOME","name":""}`, "secret_env trusted"},
		{"PATCH /upstreams/corp", `{"name":null,"client_secret":null,"map_role":[]}`, "client_secret map_role"},
		{"POST /upstreams/corp/test", `{"user":"ann"}`, "user"},
		{"PATCH /webhooks/crm", `{"events":null,"secret":""}`, "secret"},
		{"PUT /roles/a", `{"name":"a","permissions":[]}`, ""},
		{"PUT /roles/a", `{"name":"b","permissions":[]}`, "name"},
		{"PUT /scopes/a", `{"description":"A","default":true}`, "default"},
		{"PATCH /users/1", `{"disabled":null,"role":"x","attributes":{"a":null}}`, "disabled role"},
		{"POST /invitations", `{"email":"a@example.com","roles":[],"expires_in":0}`, "expires_in roles"},
		{"GET /users?serach=a&limit=1", ``, "serach"},
		{"POST /keys/rotate", `{"force":true}`, "force"},
		{"POST /keys/rotate", `not JSON`, ""},
		{"DELETE /roles/a", `{"dry_run":true}`, "dry_run"},
	} {
		request := admin.Request(strings.Replace(c.route, " ", " /api/admin", 1), nil)
		request.Raw = c.body
		expect.Equal(t, c.route+" "+c.body, strings.Join(ignoredFields(t, server.Do(t, request)), " "), c.ignored)
	}
	expect.Equal(t, "the rule after a null", site.SQL(t, "SELECT required_roles FROM clients WHERE id = 'app'"),
		[]string{"admin"})
	expect.Equal(t, "what a first-party route reports",
		ignoredFields(t, admin.Call(t, "PATCH /api/auth/me", object{"colour": "red"})), nil)
}

func TestEveryAdminRouteReportsOrRefusesUnknownFields(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	admin := server.NewPerson(t)
	api := server.OpenAPI(t)
	for _, route := range server.Operations(t, "/api/admin") {
		responses := api.Paths.Value(route.Path).GetOperation(route.Method).Responses.Map()
		reports := slices.ContainsFunc(slices.Collect(maps.Values(responses)), func(r *openapi3.ResponseRef) bool {
			return r.Value.Content["application/json"].Schema.Value.Properties["ignored_fields"] != nil
		})
		request := route.Request(admin.AccessToken, "999")
		request.Raw = `{"colour":"red"}`
		switch response := server.Do(t, request); {
		case !reports:
			expect.Mentions(t, expect.Invalid(t, response).Message, "colour")
		case response.Status < http.StatusMultipleChoices:
			expect.Equal(t, response.String(), ignoredFields(t, response), []string{"colour"})
		default:
			expect.Omits(t, string(response.Body), "colour")
		}
	}
}
