// Package openapi describes the mounted routes as an OpenAPI 3.0 document,
// from the same declarations and types that serve them.
package openapi

import (
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
)

type document struct {
	OpenAPI    string                           `json:"openapi"`
	Info       info                             `json:"info"`
	Servers    []server                         `json:"servers"`
	Tags       []tag                            `json:"tags"`
	Paths      map[string]map[string]*operation `json:"paths"`
	Components components                       `json:"components"`
}

type info struct {
	Title   string `json:"title"`
	Version string `json:"version"`
}

type server struct {
	URL string `json:"url"`
}

type components struct {
	Schemas         map[string]*schema          `json:"schemas"`
	Responses       map[string]*payload         `json:"responses"`
	SecuritySchemes map[web.Auth]securityScheme `json:"securitySchemes"`
}

type securityScheme struct {
	Type   string `json:"type"`
	Scheme string `json:"scheme"`
}

type operation struct {
	ID          string                  `json:"operationId"`
	Summary     string                  `json:"summary"`
	Description string                  `json:"description,omitzero"`
	Tags        []string                `json:"tags"`
	Security    []map[web.Auth][]string `json:"security,omitempty"`
	Parameters  []parameter             `json:"parameters,omitempty"`
	RequestBody *payload                `json:"requestBody,omitzero"`
	Responses   map[string]*payload     `json:"responses"`
	Callbacks   map[string]callback     `json:"callbacks,omitempty"`
}

// callback maps a URL expression and a method to an operation.
type callback map[string]map[string]*operation

type parameter struct {
	Name        string  `json:"name"`
	In          string  `json:"in"`
	Description string  `json:"description,omitzero"`
	Required    bool    `json:"required,omitzero"`
	Schema      *schema `json:"schema"`
}

// payload is a request body or a response.
type payload struct {
	Ref         string           `json:"$ref,omitzero"`
	Required    bool             `json:"required,omitzero"`
	Description string           `json:"description,omitzero"`
	Content     map[string]media `json:"content,omitempty"`
}

type media struct {
	Schema *schema `json:"schema,omitzero"`
}

func describe(issuer, version string, endpoints []endpoint) *document {
	b := builder{schemas: newSchemaSet(), errors: map[string]*payload{}, ids: map[string]bool{}}
	described := &document{
		OpenAPI: "3.0.3", Info: info{Title: "Latchkey", Version: version}, Servers: []server{{URL: issuer}},
		Paths: map[string]map[string]*operation{},
		Components: components{
			Schemas: b.schemas.byName, Responses: b.errors,
			SecuritySchemes: map[web.Auth]securityScheme{
				web.AuthBearer: {Type: "http", Scheme: "bearer"},
				web.AuthClient: {Type: "http", Scheme: "basic"},
			},
		},
	}
	for _, e := range endpoints {
		if described.Paths[e.Path] == nil {
			described.Paths[e.Path] = map[string]*operation{}
		}
		described.Paths[e.Path][strings.ToLower(e.Method)] = b.operation(e)
		described.Tags = append(described.Tags, e.tag())
	}
	slices.SortStableFunc(described.Tags, func(a, b tag) int { return strings.Compare(a.Name, b.Name) })
	described.Tags = slices.CompactFunc(described.Tags, func(a, b tag) bool { return a.Name == b.Name })
	return described
}
