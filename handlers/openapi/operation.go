package openapi

import (
	"maps"
	"net/http"
	"path"
	"reflect"
	"regexp"
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/handlers/web"
)

const jsonType = "application/json"

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

// builder describes operations, and collects what they share.
type builder struct {
	schemas *schemaSet
	// errors has one response for each format of error.
	errors map[string]*payload
	ids    map[string]bool
}

func (b builder) claimID(wanted string) string {
	id := unusedName(wanted, b.ids)
	b.ids[id] = true
	return id
}

func (b builder) operation(e endpoint) *operation {
	op := &operation{
		ID: b.claimID(e.operationID()), Summary: e.Summary, Tags: []string{e.tag().Name},
		Parameters: b.parameters(e), RequestBody: b.requestBody(e), Responses: map[string]*payload{},
	}
	if e.Auth != "" {
		op.Security = []map[web.Auth][]string{{e.Auth: {}}}
	}
	if e.Auth == web.AuthClient {
		op.Security = append(op.Security, map[web.Auth][]string{}) // the credentials may be in the form
	}
	if e.Fields == web.RefuseFields {
		op.Description = "An unknown body field or query parameter is refused, and so is a null that would do nothing."
	}
	failure := b.errorResponse(e.group.ErrorBody)
	for _, status := range errorStatuses(e.Route) {
		op.Responses[strconv.Itoa(status)] = failure
	}
	for _, status := range e.BodylessStatuses {
		op.Responses[strconv.Itoa(status)] = &payload{Description: http.StatusText(status)}
	}
	op.Responses[strconv.Itoa(e.Status)] = &payload{Description: http.StatusText(e.Status), Content: b.response(e)}
	if e.Callback != nil {
		op.Callbacks = map[string]callback{"event": {"{$request.body#/url}": {"post": b.event(op, e.Callback)}}}
	}
	return op
}

// errorStatuses returns the statuses that a route declares, and those that its input and its guard imply.
func errorStatuses(route web.Route) []int {
	statuses := append(slices.Clone(route.ErrorStatuses), http.StatusInternalServerError, http.StatusServiceUnavailable)
	if route.Auth != "" {
		statuses = append(statuses, http.StatusUnauthorized)
	}
	if route.Auth == web.AuthBearer && route.Method != http.MethodGet { // An impersonator may change nothing.
		statuses = append(statuses, http.StatusForbidden)
	}
	if pathParameter.MatchString(route.Path) {
		statuses = append(statuses, http.StatusNotFound)
	}
	if route.Query != nil {
		statuses = append(statuses, http.StatusBadRequest)
	}
	if route.Body != nil || route.Form != nil || route.Fields == web.RefuseFields {
		statuses = append(statuses, http.StatusBadRequest, http.StatusRequestEntityTooLarge)
	}
	return statuses
}

func (b builder) parameters(e endpoint) (parameters []parameter) {
	for _, match := range pathParameter.FindAllStringSubmatch(e.Path, -1) {
		parameters = append(parameters,
			parameter{Name: match[1], In: "path", Required: true, Schema: &schema{Type: "string"}})
	}
	if e.Query == nil {
		return parameters
	}
	query := b.schemas.inline(e.Query, inStrictRequest)
	for _, name := range slices.Sorted(maps.Keys(query.Properties)) {
		value := query.Properties[name].annotated("", false)
		if name == "cursor" { // Responses give a cursor as a string, even if the handler reads it as a number.
			value = &schema{Type: "string"}
		}
		parameters = append(parameters, parameter{
			Name: name, In: "query", Description: query.Properties[name].Description,
			Required: slices.Contains(query.Required, name), Schema: value,
		})
	}
	return parameters
}

// requestBody names the body after the operation, so that renaming or sharing its Go type changes no name.
func (b builder) requestBody(e endpoint) *payload {
	mediaType, body, use := jsonType, e.Body, inRequest
	if body == nil {
		mediaType, body = "application/x-www-form-urlencoded", e.Form
	}
	if body == nil {
		return nil
	}
	if e.Fields == web.RefuseFields {
		use = inStrictRequest
	}
	described := b.schemas.inline(body, use)
	ref := b.schemas.define(upperFirst(e.name())+"Request", body, func() *schema { return described })
	return &payload{Required: len(described.Required) > 0, Content: content(mediaType, ref)}
}

// response names the body after the operation, unless its type has a name of its own.
func (b builder) response(e endpoint) map[string]media {
	switch {
	case e.ContentType != "":
		return map[string]media{e.ContentType: {}}
	case e.Response == nil:
		return nil
	case nameOf(e.Response) != "" && e.Fields != web.ReportFields:
		return content(jsonType, b.schemas.of(e.Response, inResponse))
	}
	return content(jsonType, b.schemas.define(upperFirst(e.name())+"Response", e.Response, func() *schema {
		described := b.schemas.inline(e.Response, inResponse)
		if e.Fields == web.ReportFields {
			b.schemas.addFields(described, reflect.TypeFor[web.Report](), inResponse)
		}
		return described
	}))
}

// errorResponse returns a reference to the response that all errors of one format share. The body may be nil.
func (b builder) errorResponse(body reflect.Type) *payload {
	response := &payload{Description: "The request is refused, or has failed"}
	if body == nil {
		return response
	}
	described := b.schemas.of(body, inResponse)
	if response.Content = content(jsonType, described); described.Ref == "" {
		return response
	}
	name := path.Base(described.Ref)
	b.errors[name] = response
	return &payload{Ref: "#/components/responses/" + name}
}

// event describes the requests that the server sends to the URL that an operation has registered.
func (b builder) event(registration *operation, body reflect.Type) *operation {
	op := &operation{
		ID: b.claimID(registration.ID + "Callback"), Tags: registration.Tags,
		Summary:     "An event, signed as Standard Webhooks 1.0.0 says",
		RequestBody: &payload{Required: true, Content: content(jsonType, b.schemas.of(body, inResponse))},
		Responses: map[string]*payload{
			"2XX": {Description: "It is delivered"}, "410": {Description: "The webhook is disabled"},
			"default": {Description: "It is tried again, for a day"},
		},
	}
	for _, name := range []string{"webhook-id", "webhook-timestamp", "webhook-signature"} {
		op.Parameters = append(op.Parameters,
			parameter{Name: name, In: "header", Required: true, Schema: &schema{Type: "string"}})
	}
	return op
}

func content(mediaType string, body *schema) map[string]media {
	return map[string]media{mediaType: {Schema: body}}
}
