package manifest

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/platform/option"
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
	return &schema{
		Type: []string{"object"}, Required: required, Properties: map[string]*schema{}, Additional: new(false),
	}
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
			if !k.isRefused() {
				entry.Properties[k.name] = k.schema()
			}
		}
		root.Properties[s.name] = &schema{Type: []string{"array"}, Items: entry}
	}
	text, err := json.Marshal(root, json.Deterministic(true), jsontext.WithIndent("  "))
	return append(text, '\n'), err
}

func (k key) schema() *schema {
	// An editor reads an ID such as 1234 as a number.
	described := &schema{Type: []string{"string", "number"}}
	var stored []string
	for _, choice := range k.option.Choices {
		if described.Enum = append(described.Enum, choice.Value); choice.Stored != "" {
			stored = append(stored, choice.Stored)
		}
	}
	described.Enum = append(described.Enum, stored...)
	switch {
	case k.source == fromFile:
		k.option.Help += " Give the path of a file."
	case k.source == fromEnv:
		k.option.Help += " Give the name of an environment variable."
	case k.option.Kind == option.Switch:
		described.Type = []string{"boolean"}
	case k.option.IsList():
		described = &schema{Type: []string{"array", "string"}, Items: described}
	case k.option.Kind == option.JSON:
		described.Type = []string{"object", "string"}
	}
	described.Description = k.option.Help
	return described
}
