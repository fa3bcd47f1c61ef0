package openapi

import (
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/handlers/web"
)

type schema struct {
	Ref                  string             `json:"$ref,omitzero"`
	Type                 string             `json:"type,omitzero"`
	Format               string             `json:"format,omitzero"`
	Description          string             `json:"description,omitzero"`
	Nullable             bool               `json:"nullable,omitzero"`
	Enum                 []string           `json:"enum,omitempty"`
	AllOf                []*schema          `json:"allOf,omitempty"`
	OneOf                []*schema          `json:"oneOf,omitempty"`
	Items                *schema            `json:"items,omitzero"`
	Properties           map[string]*schema `json:"properties,omitempty"`
	Required             []string           `json:"required,omitempty"`
	AdditionalProperties *schema            `json:"additionalProperties,omitzero"`
}

// annotated adds a description and null to a schema. A $ref is wrapped, because OpenAPI 3.0 ignores its siblings.
func (s schema) annotated(description string, nullable bool) *schema {
	if s.Ref != "" && (description != "" || nullable) {
		s = schema{AllOf: []*schema{{Ref: s.Ref}}}
	}
	s.Description, s.Nullable = description, nullable
	return &s
}

// shaped is a type with custom JSON. Shape returns a type that describes the JSON.
type shaped interface{ Shape() reflect.Type }

// enumerated is a string type that lists its values.
type enumerated interface{ Values() []string }

func shapeOf(t reflect.Type) reflect.Type {
	if custom, ok := reflect.Zero(t).Interface().(shaped); ok && t.Kind() != reflect.Pointer {
		return custom.Shape()
	}
	return t
}

// usage says where a schema is used, which decides whether its fields can be null.
type usage int

const (
	inResponse usage = iota
	inRequest
	// inStrictRequest is for a route that refuses a null that would do nothing.
	inStrictRequest
)

// schemaSet builds schemas from Go types, and collects the named ones.
type schemaSet struct {
	byName map[string]*schema
	// given has the name that each definition got. It differs from the wanted name only after a collision.
	given map[definition]string
	// unfinished has the types that are being described inline, so that a recursive type ends.
	unfinished map[reflect.Type]bool
}

type definition struct {
	name   string
	goType reflect.Type
}

func newSchemaSet() *schemaSet {
	return &schemaSet{
		byName: map[string]*schema{}, given: map[definition]string{}, unfinished: map[reflect.Type]bool{},
	}
}

// define returns a reference to a named schema, which it builds on the first call.
func (s *schemaSet) define(name string, t reflect.Type, build func() *schema) *schema {
	given, defined := s.given[definition{name, t}]
	if !defined {
		given = unusedName(name, s.byName)
		s.given[definition{name, t}], s.byName[given] = given, nil // A recursive type finds its own name.
		s.byName[given] = build()
	}
	return &schema{Ref: "#/components/schemas/" + given}
}

// of returns a reference for an object or an enumeration that has a name, and describes any other type inline. The
// parts of a request are always inline, since a response of the same Go type has other rules for null.
func (s *schemaSet) of(t reflect.Type, use usage) *schema {
	_, isEnum := reflect.Zero(t).Interface().(enumerated)
	isObject := shapeOf(t).Kind() == reflect.Struct && t != reflect.TypeFor[time.Time]()
	if name := nameOf(t); name != "" && use == inResponse && (isEnum || isObject) {
		return s.define(name, t, func() *schema { return s.inline(t, use) })
	}
	if s.unfinished[t] {
		return &schema{}
	}
	s.unfinished[t] = t.Name() != ""
	defer delete(s.unfinished, t)
	return s.inline(t, use)
}

func (s *schemaSet) inline(t reflect.Type, use usage) *schema {
	switch t = shapeOf(t); t {
	case reflect.TypeFor[time.Time]():
		return &schema{Type: "string", Format: "date-time"}
	case reflect.TypeFor[jsontext.Value]():
		// Without additionalProperties, generators make a type that can have no members.
		return &schema{Type: "object", AdditionalProperties: &schema{}}
	case reflect.TypeFor[jwt.Audience]():
		return &schema{OneOf: []*schema{{Type: "string"}, {Type: "array", Items: &schema{Type: "string"}}}}
	}
	switch t.Kind() {
	case reflect.Pointer:
		return s.of(t.Elem(), use).annotated("", true)
	case reflect.String:
		if listed, ok := reflect.Zero(t).Interface().(enumerated); ok {
			return &schema{Type: "string", Enum: listed.Values()}
		}
		return &schema{Type: "string"}
	case reflect.Bool:
		return &schema{Type: "boolean"}
	case reflect.Int, reflect.Int64:
		return &schema{Type: "integer", Format: "int64"}
	case reflect.Slice:
		return &schema{Type: "array", Items: s.of(t.Elem(), use)}
	case reflect.Map:
		if t.Elem() == reflect.TypeFor[jsontext.Value]() { // The members may have any type.
			return &schema{Type: "object", AdditionalProperties: &schema{}}
		}
		return &schema{Type: "object", AdditionalProperties: s.of(t.Elem(), use)}
	case reflect.Struct:
		object := &schema{Type: "object", Properties: map[string]*schema{}}
		s.addFields(object, t, use)
		return object
	default:
		return &schema{}
	}
}

// addFields adds the fields of a struct, and of those that it embeds. A field is required unless it can be omitted from
// the encoding.
func (s *schemaSet) addFields(object *schema, t reflect.Type, use usage) {
	for declared := range t.Fields() {
		name, options, _ := strings.Cut(declared.Tag.Get("json"), ",")
		switch embedded := declared.Anonymous && name == "" || options == "embed"; {
		case embedded && declared.Type.Kind() == reflect.Pointer:
			required := object.Required // A nil pointer leaves all of its fields out.
			s.addFields(object, declared.Type.Elem(), use)
			object.Required = required
		case embedded && declared.Type.Kind() == reflect.Struct:
			s.addFields(object, declared.Type, use)
		case embedded: // such as a token's custom claims
			object.AdditionalProperties = &schema{}
		case name == "" || name == "-" || declared.Tag.Get("doc") == "-":
		case use == inResponse && slices.Contains(strings.Fields(declared.Tag.Get("is")), "secret"): // never shown
		default:
			optional := strings.Contains(options, "omit")
			object.Properties[name] = s.field(declared, optional, use)
			if !optional && !slices.Contains(object.Required, name) {
				object.Required = append(object.Required, name)
			}
			if alias := declared.Tag.Get("alias"); alias != "" {
				same := object.Properties[name]
				object.Properties[alias] = same.annotated("Another name for "+name+".", same.Nullable)
			}
		}
	}
}

// field describes a struct's field from its type and its doc, enum and form tags.
func (s *schemaSet) field(declared reflect.StructField, optional bool, use usage) *schema {
	t, isPointer := declared.Type, declared.Type.Kind() == reflect.Pointer
	if isPointer {
		t = t.Elem()
	}
	nullable := isPointer && !optional // A response leaves an optional nil out.
	if use != inResponse {
		nullable = optional && web.TakesNull(declared) || isPointer && use != inStrictRequest
	}
	described := s.of(t, use).annotated(declared.Tag.Get("doc"), nullable)
	described.Enum = append(described.Enum, strings.Fields(declared.Tag.Get("enum"))...)
	if form := declared.Tag.Get("form"); form != "" {
		described.Format = form
	}
	return described
}
