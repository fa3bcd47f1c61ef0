package admin_test

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// requestSchema returns the schema of the JSON body of a route such as "POST /api/admin/users", or nil.
func requestSchema(document *openapi3.T, route string) *openapi3.Schema {
	method, path, _ := strings.Cut(route, " ")
	body := document.Paths.Value(path).GetOperation(method).RequestBody
	if body == nil || body.Value.Content["application/json"] == nil {
		return nil
	}
	return body.Value.Content["application/json"].Schema.Value
}

// operationsOf returns the operations by their routes, such as "GET /healthz".
func operationsOf(document *openapi3.T) map[string]*openapi3.Operation {
	operations := map[string]*openapi3.Operation{}
	for path, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			operations[method+" "+path] = operation
		}
	}
	return operations
}

var reference = regexp.MustCompile(`"#/components/(\w+/\w+)"`)

// wantTidyDocument fetches a valid document, in which every component and tag is used, and every tag is described.
func wantTidyDocument(t *testing.T, server *harness.Server, path string) *openapi3.T {
	t.Helper()
	text := server.Get(t, path).Want(t, http.StatusOK).Body
	document, err := openapi3.NewLoader().LoadFromData(text)
	must.Succeed(t, err)
	must.Succeed(t, document.Validate(t.Context())) // It refuses a repeated operationId.
	unused := map[string]bool{}
	for name := range document.Components.Schemas {
		unused["schemas/"+name] = true
	}
	for name := range document.Components.Responses {
		unused["responses/"+name] = true
	}
	for _, tag := range document.Tags {
		unused["tags/"+tag.Name] = true
	}
	for _, match := range reference.FindAllSubmatch(text, -1) {
		delete(unused, string(match[1]))
	}
	for route, operation := range operationsOf(document) {
		delete(unused, "tags/"+operation.Tags[0])
		if tag := document.Tags.Get(operation.Tags[0]); tag == nil || tag.Description == "" {
			t.Errorf("the tag of %s is not described", route)
		}
	}
	expect.SameSet(t, "what "+path+" does not use", slices.Collect(maps.Keys(unused)))
	return document
}

func TestTheOpenAPIDocumentCanLeaveOutTheCompatRoutes(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	whole := operationsOf(wantTidyDocument(t, server, "/openapi.json"))
	short := wantTidyDocument(t, server, "/openapi.json?compat=false")
	kept, compat := operationsOf(short), regexp.MustCompile(` /(compat|auth|users|api/v1)\b`)
	for route, operation := range whole {
		if (kept[route] == nil) != compat.MatchString(route) {
			t.Errorf("%s is kept: %t", route, kept[route] != nil)
		} else if kept[route] != nil {
			expect.Equal(t, route, kept[route].OperationID, operation.OperationID)
		}
	}
	if whole["GET /compat/spring/users"] == nil || short.Components.Schemas["SpringUser"] != nil {
		t.Error("the whole document, and only that, must describe the spring API")
	}
	expect.Equal(t, "compat=true", server.Get(t, "/openapi.json?compat=true").Body, server.Get(t, "/openapi.json").Body)
	expect.Mentions(t, expect.Invalid(t, server.Get(t, "/openapi.json?compat=no")).Message, "true or false")

	// While another dialect is at the root, the standard API keeps its names under /compat/standard.
	moved := site.Start(t, harness.Env{"LATCHKEY_DIALECT": "rbac"})
	whole = operationsOf(moved.OpenAPI(t))
	expect.Equal(t, "the login at the root", whole["POST /api/auth/login"].OperationID, "rbacLogin")
	ids := map[string]string{}
	for route, operation := range operationsOf(wantTidyDocument(t, moved, "/openapi.json?compat=false")) {
		ids[strings.Replace(route, "/compat/standard", "", 1)] = operation.OperationID
	}
	expect.Equal(t, "the number of routes", len(ids), len(kept))
	for route, operation := range kept {
		expect.Equal(t, route, ids[route], operation.OperationID)
	}
}

func TestTheOpenAPIDocumentAgreesWithTheServerAboutRequests(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	admin, document := server.NewPerson(t), server.OpenAPI(t)

	t.Run("a null that clears a value is allowed", func(t *testing.T) {
		const jwks = `{"keys":[{"kty":"OKP","crv":"Ed25519","x":"AQIDBAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eHyA"}]}`
		receiver := standin.NewReceiver(t).URL
		for _, c := range []struct{ path, id, created, patch, cleared string }{
			{"users/{id}", "a@example.com", `{"email":"a@example.com","no_password":true,"attributes":{"old":"gone"}}`,
				`{"attributes":{"old":null}}`, "gone"},
			{"orgs/{org}", "acme", `{"slug":"acme","attributes":{"old":"gone"}}`, `{"attributes":{"old":null}}`, "gone"},
			{"clients/{id}", "app", `{"id":"app","type":"service","jwks":` + jwks + `}`, `{"jwks":null}`, "Ed25519"},
			{"webhooks/{id}", "crm", `{"id":"crm","url":"` + receiver + `","events":["user.created"]}`,
				`{"events":null}`, "user.created"},
			{"upstreams/{id}", "corp", `{"id":"corp","type":"oidc","client_id":"x","issuer":"` + receiver +
				`","domains":["gone.example"]}`, `{"domains":null}`, "gone.example"},
		} {
			send := func(method, template, path, body string) string {
				var value any
				must.Succeed(t, json.Unmarshal([]byte(body), &value))
				must.Succeed(t, requestSchema(document, method+" /api/admin/"+template).VisitJSON(value))
				response := admin.Call(t, method+" /api/admin/"+path, value)
				expect.Equal(t, "ignored in "+body, ignoredFields(t, response), nil)
				return string(response.Body)
			}
			list, _, _ := strings.Cut(c.path, "/")
			expect.Mentions(t, send(http.MethodPost, list, list, c.created), c.cleared)
			expect.Omits(t, send(http.MethodPatch, c.path, list+"/"+c.id, c.patch), c.cleared)
		}
	})

	t.Run("a strict route refuses exactly the nulls that are not allowed", func(t *testing.T) {
		checked := map[bool]int{}
		for _, route := range server.Operations(t, "/api/admin") {
			body := requestSchema(document, route.Method+" "+route.Path)
			description := document.Paths.Value(route.Path).GetOperation(route.Method).Description
			if body == nil || !strings.Contains(description, "is refused") {
				continue
			}
			for name, field := range body.Properties {
				request := route.Request(admin.AccessToken, "999")
				request.JSON = object{name: nil}
				refused := strings.Contains(string(server.Do(t, request).Body), "a value that does nothing")
				expect.Equal(t, route.Method+" "+route.Path+": "+name+" may be null", field.Value.Nullable, !refused)
				checked[refused]++
			}
		}
		expect.Equal(t, "both kinds of field were tried", len(checked), 2)
	})

	t.Run("a page's next_cursor is a valid cursor", func(t *testing.T) {
		next := admin.Must(t, "GET /api/admin/audit?limit=1", nil).Text(t, "data", "next_cursor")
		cursor := document.Paths.Value("/api/admin/audit").Get.Parameters.GetByInAndName("query", "cursor")
		must.Succeed(t, cursor.Schema.Value.VisitJSON(next))
	})
}
