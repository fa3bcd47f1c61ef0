package manifest

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/go-json-experiment/json"
)

// schema is the part of JSON Schema that describes the file.
type schema struct {
	Dialect           string             `json:"$schema,omitzero"`
	Title             string             `json:"title,omitzero"`
	Description       string             `json:"description,omitzero"`
	Type              []string           `json:"type,omitempty"`
	Enum              []string           `json:"enum,omitempty"`
	Items             *schema            `json:"items,omitzero"`
	Required          []string           `json:"required,omitempty"`
	Properties        map[string]*schema `json:"properties,omitempty"`
	PatternProperties map[string]*schema `json:"patternProperties,omitempty"`
	Additional        *bool              `json:"additionalProperties,omitzero"`
}

func objectSchema(required ...string) *schema {
	return &schema{Type: []string{"object"}, Required: required, Properties: map[string]*schema{},
		Additional: new(false)}
}

// Schema returns the file's JSON Schema, for editors.
func Schema() ([]byte, error) {
	root := objectSchema()
	root.Dialect, root.Title = "http://json-schema.org/draft-07/schema#", "Latchkey configuration"
	root.PatternProperties = map[string]*schema{`^(x-|\$schema$)`: {}}
	root.Properties[deletedRolesKey.name] = deletedRolesKey.schema()
	for _, s := range sections {
		entry := objectSchema(s.idKey().name)
		entry.Properties[verbatimKey.name] = verbatimKey.schema()
		for _, k := range s.keys {
			if k.form != formSecret {
				entry.Properties[k.name] = k.schema()
			}
		}
		root.Properties[s.name] = &schema{Type: []string{"array"}, Items: entry}
	}
	text, err := json.Marshal(root, json.Deterministic(true), jsontext.WithIndent("  "))
	return append(text, '\n'), err
}

func (k key) schema() *schema {
	// An editor takes an id such as 1234 for a number.
	described := &schema{Type: []string{"string", "number"}, Enum: k.choices}
	switch k.form {
	case formSwitch:
		described.Type = []string{"boolean"}
	case formList, formWords:
		described = &schema{Type: []string{"array", "string"}, Items: described}
	case formJSON:
		described.Type = []string{"object", "string"}
	}
	described.Description = k.help
	return described
}
