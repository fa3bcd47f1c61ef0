package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/latchkey/latchkey/internal/platform/yamllimit"
)

// maxYAMLBytes is small because the whole document is parsed in memory.
const maxYAMLBytes = 4 << 20

var errYAMLTooLarge = errors.New("a YAML file can have 4 MiB: split it, or make it JSON")

func isYAML(head []byte) bool {
	for line := range bytes.Lines(head) {
		if text := strings.TrimSpace(string(line)); text != "" && text[0] != '#' && text != "---" {
			return regexp.MustCompile(`^(- +)?["']?[\w-]+["']?:( |$)`).MatchString(text) &&
				regexp.MustCompile(`(?m)^\s*(["']?(users|staticPasswords)["']?:\s*($|[#\[{&])|- +\w+: )`).Match(head)
		}
	}
	return false
}

func (f *File) openYAML() error {
	text, err := io.ReadAll(io.LimitReader(f.text().Reader, maxYAMLBytes+1))
	if err != nil {
		return err
	}
	if len(text) > maxYAMLBytes {
		return errYAMLTooLarge
	}
	if exceeded := yamllimit.CheckText(text); exceeded != nil {
		return exceeded
	}
	var root, next yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&root); err != nil { // the parser's message could quote a secret
		return fmt.Errorf("the YAML is not valid%s", regexp.MustCompile(`: line \d+`).FindString(err.Error()))
	}
	if err := decoder.Decode(&next); !errors.Is(err, io.EOF) && (err != nil || next.Content[0].Tag != "!!null") {
		return errors.New("more follows the first YAML document: put each in a file of its own")
	}
	list := root.Content[0]
	if list.Kind == yaml.MappingNode {
		list = f.findYAMLList(list)
	}
	if list == nil {
		return errors.New("the YAML has no users and no staticPasswords")
	}
	entries, err := yamlEntries(list)
	f.Format, f.read = "YAML", func(_ *limitedReader, visit func(*Entry) error) error {
		for _, entry := range entries {
			if err := visit(&entry); err != nil {
				return err
			}
		}
		return nil
	}
	return err
}

func (f *File) findYAMLList(mapping *yaml.Node) *yaml.Node {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if name := Fold(pair[0].Value); name == "users" || name == "staticpasswords" {
			f.TopLevelKeys = []string{name}
			return pair[1]
		}
	}
	for _, inner := range mapping.Content { // a Helm chart's values hold the config
		if inner.Kind == yaml.MappingNode {
			if list := f.findYAMLList(inner); list != nil {
				return list
			}
		}
	}
	return nil
}

func yamlEntries(list *yaml.Node) (entries []Entry, err error) {
	if _, exceeded := yamllimit.Measure(list); exceeded != nil {
		return nil, exceeded
	}
	all, err := yamlValue(list)
	for i, member := range all.Members {
		line := list.Line
		if at := i * (len(list.Content) / len(all.Members)); at < len(list.Content) {
			line = list.Content[at].Line
		}
		entries = append(entries, *keyedEntry(int64(line), member))
	}
	return entries, err
}

func yamlValue(node *yaml.Node) (value Value, err error) {
	switch node.Kind {
	case yaml.AliasNode:
		return yamlValue(node.Alias)
	case yaml.SequenceNode:
		value.Shape = List
		for _, item := range node.Content {
			inner, err := yamlValue(item)
			if err != nil {
				return value, err
			}
			value.Members = append(value.Members, Member{Value: inner})
		}
	case yaml.MappingNode:
		return yamlObject(node)
	default:
		if node.Tag != "!!null" {
			value.Text = strings.TrimSpace(node.Value)
		}
	}
	return value, nil
}

func yamlObject(node *yaml.Node) (Value, error) {
	object, named := Value{Shape: Object}, map[string]bool{}
	var merged []Member
	for pair := range slices.Chunk(node.Content, 2) {
		name := pair[0].Value
		inner, err := yamlValue(pair[1])
		switch {
		case err != nil:
			return object, err
		case pair[0].Tag == "!!merge":
			for _, defaults := range inner.Items() {
				merged = append(merged, defaults.Members...)
			}
		case named[name]:
			return object, fmt.Errorf("row %d: a name stands twice in the same map", pair[0].Line)
		default:
			named[name], object.Members = true, append(object.Members, Member{name, inner})
		}
	}
	for _, member := range merged {
		if !named[member.Name] {
			named[member.Name], object.Members = true, append(object.Members, member)
		}
	}
	return object, nil
}
