package harness

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

type spec struct {
	*openapi3.T
	// templates are the document's paths, split at slashes. Paths without parameters come first.
	templates [][]string
}

// These caches exist because generating and parsing a document each take longer than starting a server, and most
// servers have the same document.
var specsBySettings, specsByText sync.Map

// specSlot holds the document of the servers that have the same settings.
type specSlot struct {
	sync.Mutex
	spec spec
}

// loopbackPort matches the address of a test's own mail server, provider or proxy. Its port changes no route.
var loopbackPort = regexp.MustCompile(`(127\.0\.0\.1|localhost):\d+`)

// specOf returns a server's OpenAPI document. It reuses the document of an earlier server with the same settings.
func specOf(t T, server *Server) spec {
	t.Helper()
	settings := maps.Clone(server.env)
	for _, name := range []string{"DATABASE_URL", "LATCHKEY_DATA_DIR", "LATCHKEY_SECRET", "LATCHKEY_ISSUER"} {
		delete(settings, name) // These differ between all sites, and change no route.
	}
	stored, _ := specsBySettings.LoadOrStore(loopbackPort.ReplaceAllString(fmt.Sprint(settings), "$1"), new(specSlot))
	slot := stored.(*specSlot)
	// Servers with the same settings often start together. If the first fails its test, the next is asked.
	slot.Lock()
	defer slot.Unlock()
	if slot.spec.T == nil {
		slot.spec = fetchSpec(t, server)
	}
	return slot.spec
}

// OpenAPI returns the server's document, with its references resolved. Tests share it, so they must not change it.
func (s *Server) OpenAPI(t T) *openapi3.T {
	t.Helper()
	return specOf(t, s).T
}

func fetchSpec(t T, server *Server) spec {
	t.Helper()
	client := http.Client{Transport: server.transport, Timeout: maxWait}
	response, err := client.Get(server.URL + "/openapi.json")
	must.Succeed(t, err)
	text, err := io.ReadAll(response.Body)
	must.Succeed(t, errors.Join(err, response.Body.Close()))
	text = bytes.Replace(text, []byte(`"url":"`+server.Issuer+`"`), []byte(`"url":"/"`), 1)
	parse, _ := specsByText.LoadOrStore(string(text), sync.OnceValues(func() (spec, error) { return parseSpec(text) }))
	parsed, err := parse.(func() (spec, error))()
	if err != nil {
		t.Fatalf("/openapi.json is not a valid OpenAPI document: %v", err)
	}
	return parsed
}

func parseSpec(text []byte) (spec, error) {
	loader := openapi3.NewLoader()
	document, err := loader.LoadFromData(text)
	if err != nil {
		return spec{}, err
	}
	return newSpec(document), document.Validate(loader.Context)
}

func newSpec(document *openapi3.T) spec {
	parsed := spec{T: document}
	for _, template := range document.Paths.InMatchingOrder() {
		parsed.templates = append(parsed.templates, strings.Split(template, "/"))
	}
	return parsed
}

// route finds the operation that documents a request, or returns nil.
func (s spec) route(method, path string) *routers.Route {
	if path != "/" {
		path = strings.TrimSuffix(path, "/")
	}
	requested, unmounted := strings.Split(path, "/"), strings.Split(strings.TrimPrefix(path, "/compat/standard"), "/")
	for _, segments := range s.templates {
		if !matches(segments, requested) && !matches(segments, unmounted) {
			continue
		}
		template := strings.Join(segments, "/")
		item := s.Paths.Value(template)
		if operation := item.Operations()[method]; operation != nil {
			return &routers.Route{Spec: s.T, Path: template, PathItem: item, Method: method, Operation: operation}
		}
	}
	return nil
}

func matches(template, path []string) bool {
	return slices.EqualFunc(template, path, func(want, got string) bool {
		return want == got || strings.HasPrefix(want, "{")
	})
}

func (s spec) validate(request *http.Request, response *http.Response, body []byte) error {
	route := s.route(request.Method, request.URL.EscapedPath())
	if route == nil {
		implied := request.Method == http.MethodOptions || request.Method == http.MethodHead
		// HTML pages, their assets and their downloads are for people, so the OpenAPI document omits them.
		page := strings.HasPrefix(response.Header.Get("Content-Type"), "text/html") ||
			strings.Contains(request.URL.Path, "/assets/") || request.URL.Path == "/account/export"
		scim := strings.Contains(request.URL.Path, "/scim/v2/") // SCIM has its own discovery endpoints.
		if response.StatusCode < http.StatusMultipleChoices && !implied && !page && !scim {
			return errors.New("the route works but is not documented")
		}
		return nil
	}
	return openapi3filter.ValidateResponse(request.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
		Status:                 response.StatusCode,
		Header:                 response.Header,
		Body:                   io.NopCloser(bytes.NewReader(body)),
		Options:                &openapi3filter.Options{IncludeResponseStatus: true},
	})
}

// checker validates each response against the OpenAPI document, and collects the secrets in requests and responses. It
// is an http.RoundTripper so that it also sees the traffic of client libraries.
type checker struct {
	t       T
	next    http.RoundTripper
	spec    spec
	secrets *secrets
}

func (c *checker) RoundTrip(request *http.Request) (*http.Response, error) {
	c.secrets.addFromRequest(request, copyOfBody(request))
	response, err := c.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil {
		return nil, fmt.Errorf("reading the answer: %w", err)
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	if request.URL.Path != "/openapi.json" { // The document's examples are not secrets.
		c.secrets.addFromJSON(body)
	}
	if err := c.spec.validate(request, response, body); err != nil {
		c.t.Errorf("%s %s answered %d %.300s\nwhich disagrees with /openapi.json: %.500s",
			request.Method, request.URL.Path, response.StatusCode, body, err.Error())
	}
	return response, nil
}

// copyOfBody returns a request's body. It returns nil for a streamed body, which can be read only once.
func copyOfBody(request *http.Request) []byte {
	if request.GetBody == nil {
		return nil
	}
	reader, err := request.GetBody()
	if err != nil {
		return nil
	}
	body, _ := io.ReadAll(reader) // It is in memory.
	return body
}
