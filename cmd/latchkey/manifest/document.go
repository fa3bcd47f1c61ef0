package manifest

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/yamllimit"
)

const maxFileBytes = 4 << 20

var yamlError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

// readDocument parses YAML or JSON, and resolves aliases and merge keys. If the text is invalid, it adds problems
// and returns a nil node.
func (r *reader) readDocument(in io.Reader) (*yaml.Node, error) {
	problems := &r.Problems
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(in, unicode.BOMOverride(transform.Nop)), maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxFileBytes {
		return nil, errors.New("it is larger than 4 MiB")
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.ContainsRune(line, 0) {
			problems.add(i+1, "this is not UTF-8: save the file as UTF-8")
			return nil, nil
		}
	}
	var root *yaml.Node
	if jsontext.Value(text).IsValid(jsontext.AllowDuplicateNames(true)) { // YAML lacks some JSON escapes.
		root = newJSONReader(text).node()
	} else if root = parseYAML(text, problems); root == nil {
		return nil, nil
	}
	var exceeded *yamllimit.Error
	if r.size, exceeded = yamllimit.Measure(root); exceeded != nil {
		problems.add(exceeded.Line, "%s", exceeded.Problem)
	} else {
		root = resolve(root, problems)
	}
	if len(problems.found) > 0 {
		return nil, nil
	}
	return root, nil
}

func parseYAML(text []byte, problems *Problems) (root *yaml.Node) {
	if exceeded := yamllimit.CheckText(text); exceeded != nil {
		problems.add(exceeded.Line, "%s", exceeded.Problem)
		return nil
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			if root == nil {
				problems.add(1, "the file is empty: `latchkey dump` writes one to start from")
			}
			return root
		case err != nil:
			addSyntaxError(err, text, problems)
			return nil
		case isNull(document.Content[0]):
		case root != nil:
			problems.add(document.Line, "a second document starts here: join the two into one")
			return nil
		default:
			root = document.Content[0]
		}
	}
}

// commonMistakes are common causes of a YAML syntax error. The parser reports the error on their line or a later one.
var commonMistakes = []struct {
	pattern *regexp.Regexp
	fix     string
}{
	{regexp.MustCompile("(?m)^```"), "remove the Markdown fence"},
	{regexp.MustCompile(`(?m)^[ \t]*/[/*]`), "remove this comment, or start it with #"},
	{regexp.MustCompile(`(?m)(^[ -]*|:)\x{A0}`), "replace the no-break space with a plain one"},
	{regexp.MustCompile(`(?m)^ *\t`), "indent with spaces, not tabs"},
}

func addSyntaxError(err error, text []byte, problems *Problems) {
	line, message := 1, "it cannot be parsed"
	if match := yamlError.FindStringSubmatch(err.Error()); match != nil {
		line, _ = strconv.Atoi(cmp.Or(match[1], "1"))
		message = match[2]
	}
	fix := "check the indentation near here, and put quotes round a value that has a colon or starts with a sign"
	lineOf := func(offset int) int { return bytes.Count(text[:offset], []byte("\n")) + 1 }
	for _, mistake := range commonMistakes {
		if at := mistake.pattern.FindIndex(text); at != nil && lineOf(at[1]-1) <= line+1 {
			line, fix = lineOf(at[1]-1), mistake.fix
			break
		}
	}
	if name, unknown := strings.CutPrefix(message, "unknown anchor '"); unknown {
		name, _, _ = strings.Cut(name, "'")
		line, fix = lineOf(max(0, bytes.Index(text, []byte("*"+name)))), "define it first, or put the value in quotes"
	}
	problems.add(line, "this is not valid YAML (%.100s): %s", message, fix)
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" }

// resolve returns a copy of a node with its aliases and merge keys expanded. The node must have been measured.
func resolve(node *yaml.Node, problems *Problems) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return resolve(node.Alias, problems)
	}
	copied := *node
	copied.Content = nil
	if node.Tag != "" && !strings.HasPrefix(node.Tag, "!!") {
		problems.add(node.Line, "tags are not supported: put a value that starts with ! in quotes")
	}
	for _, inner := range node.Content {
		copied.Content = append(copied.Content, resolve(inner, problems))
	}
	if copied.Kind == yaml.MappingNode {
		copied.Content = merge(copied.Content, problems)
	}
	return &copied
}

func merge(pairs []*yaml.Node, problems *Problems) (merged []*yaml.Node) {
	var defaults []*yaml.Node
	named := map[string]int{}
	for pair := range slices.Chunk(pairs, 2) {
		name, value := pair[0], pair[1]
		switch first, twice := named[name.Value]; {
		case name.Tag == "!!merge":
			for _, source := range itemsOf(value) {
				if source.Kind != yaml.MappingNode {
					problems.add(name.Line, "<< takes a map, or a list of maps")
					continue
				}
				defaults = append(defaults, source.Content...)
			}
		case twice:
			problems.add(name.Line, "%s is on line %d already: keep one", refusal.Quote(name.Value), first)
		default:
			named[name.Value], merged = name.Line, append(merged, pair...)
		}
	}
	for pair := range slices.Chunk(defaults, 2) {
		if _, given := named[pair[0].Value]; !given {
			named[pair[0].Value], merged = pair[0].Line, append(merged, pair...)
		}
	}
	return merged
}

// itemsOf returns a list's items. It treats any other node as a list of one item.
func itemsOf(node *yaml.Node) []*yaml.Node {
	if node.Kind == yaml.SequenceNode {
		return node.Content
	}
	return []*yaml.Node{node}
}

// jsonReader converts valid JSON to YAML nodes with line numbers.
type jsonReader struct {
	*jsontext.Decoder
	text         []byte
	line, offset int
}

func newJSONReader(text []byte) *jsonReader {
	decoder := jsontext.NewDecoder(bytes.NewReader(text), jsontext.AllowDuplicateNames(true))
	return &jsonReader{Decoder: decoder, text: text, line: 1}
}

func (r *jsonReader) node() *yaml.Node {
	token, _ := r.ReadToken()
	end := int(r.InputOffset())
	r.line, r.offset = r.line+bytes.Count(r.text[r.offset:end], []byte("\n")), end
	node := &yaml.Node{Kind: yaml.ScalarNode, Line: r.line, Value: token.String()}
	switch token.Kind() {
	case '"':
		node.Tag, node.Style = "!!str", yaml.DoubleQuotedStyle
	case '{', '[':
		if node.Kind, node.Value = yaml.SequenceNode, ""; token.Kind() == '{' {
			node.Kind = yaml.MappingNode
		}
		for r.PeekKind() != '}' && r.PeekKind() != ']' {
			node.Content = append(node.Content, r.node())
		}
		_, _ = r.ReadToken()
	}
	return node
}

// appendJSON writes a node as JSON. A map key is always written as a string, even if it looks like a number.
func appendJSON(out []byte, node *yaml.Node) []byte {
	if node.Kind == yaml.ScalarNode {
		if node.ShortTag() != "!!str" && jsontext.Value(node.Value).IsValid() {
			return append(out, node.Value...)
		}
		out, _ = jsontext.AppendQuote(out, node.Value)
		return out
	}
	brackets, isMap := "[]", node.Kind == yaml.MappingNode
	if isMap {
		brackets = "{}"
	}
	out = append(out, brackets[0])
	for i, inner := range node.Content {
		switch {
		case isMap && i%2 == 1:
			out = append(out, ':')
		case i > 0:
			out = append(out, ',')
		}
		if isMap && i%2 == 0 {
			inner = stringNode(inner.Value)
		}
		out = appendJSON(out, inner)
	}
	return append(out, brackets[1])
}
