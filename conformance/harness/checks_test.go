package harness

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// These tests show that the OpenAPI check and the log check, which run in every test, can fail.

// errorRecorder collects the errors that a check reports, instead of failing the test.
type errorRecorder struct {
	*testing.T
	reported []string
}

func (c *errorRecorder) Errorf(format string, args ...any) {
	c.reported = append(c.reported, fmt.Sprintf(format, args...))
}

const tinyDocument = `{"openapi": "3.0.3", "paths": {"/things/{id}": {"get": {"responses": {"200": {
	"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Thing"}}}
}}}}}, "components": {"schemas": {
	"Thing": {"type": "object", "required": ["id"], "properties": {"id": {"type": "integer"}}}
}}}`

// checked starts a fake server with one fixed response, and reaches it through the real checker.
func checked(t *testing.T, status int, body string) (*Server, *errorRecorder, *secrets) {
	t.Helper()
	document, err := openapi3.NewLoader().LoadFromData([]byte(tinyDocument))
	must.Succeed(t, err)
	standIn := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}))
	t.Cleanup(standIn.Close)
	found, seen := &errorRecorder{T: t}, new(secrets)
	transport := &checker{t: found, next: standIn.Client().Transport, spec: newSpec(document), secrets: seen}
	return &Server{URL: standIn.URL, HTTP: &http.Client{Transport: transport}}, found, seen
}

func TestResponsesAreValidatedAgainstOpenAPI(t *testing.T) {
	for _, row := range []struct {
		path       string
		status     int
		body       string
		wantErrors int
	}{
		{"/things/1", http.StatusOK, `{"id": 1}`, 0},
		{"/things/1", http.StatusOK, `{"id": "1"}`, 1},
		{"/things/1", http.StatusTeapot, `{"id": 1}`, 1},
		{"/compat/standard/things/1/", http.StatusOK, `{"id": 1}`, 0},
		{"/compat/standard/things/1/", http.StatusOK, `{}`, 1},
		{"/undocumented", http.StatusNotFound, `{}`, 0},
		{"/undocumented", http.StatusOK, `{}`, 1},
	} {
		server, found, _ := checked(t, row.status, row.body)
		server.Get(t, row.path)
		if len(found.reported) != row.wantErrors {
			t.Errorf("%+v: reported %q", row, found.reported)
		}
	}
}

func TestLogsAreSearchedForSecrets(t *testing.T) {
	server, _, seen := checked(t, http.StatusNotFound, `{"data": {"access_token": "head.claims.signature-in-answer"}}`)
	server.Login(t, "ann", "password-in-json")
	server.Me(t, "token-in-header")
	server.Do(t, Client{ID: "app", Secret: "secret-in-basic"}.Refresh("token in the form"))

	for text, leaks := range map[string]bool{
		"password-in-json": true, "token-in-header": true, "secret-in-basic": true, "token in the form": true,
		"signature-in-answer": true, "WARNING: DATA RACE": true, "ann used the refresh_token grant": false,
	} {
		found := &errorRecorder{T: t}
		seen.inspect(found, "the log", `{"msg":"`+text+`"}`)
		if (len(found.reported) > 0) != leaks {
			t.Errorf("for %q, reported: %s", text, strings.Join(found.reported, "; "))
		}
	}
}
