package postgres

import (
	"regexp"
	"strings"
)

var (
	// pathOption matches a search path inside the "options" parameter, in which a backslash escapes a space.
	pathOption = regexp.MustCompile(`(?:^|\s)(?:-c\s*|--)search[_-]path=((?:\\.|\S)*)`)
	escaped    = regexp.MustCompile(`\\(.)`)
	pathEntry  = regexp.MustCompile(`"((?:[^"]|"")+)"|[^,\s"]+`)
)

// parseSearchPath returns the schemas of the search path in a URL's parameters, without the system schemas.
func parseSearchPath(params map[string]string) (schemas []string) {
	path, named := params["search_path"]
	if options := pathOption.FindAllStringSubmatch(params["options"], -1); !named && options != nil {
		path = escaped.ReplaceAllString(options[len(options)-1][1], "$1")
	}
	for _, entry := range pathEntry.FindAllStringSubmatch(path, -1) {
		name := strings.ToLower(entry[0])
		if quoted := entry[1]; quoted != "" {
			name = strings.ReplaceAll(quoted, `""`, `"`)
		}
		if !strings.HasPrefix(name, "pg_") {
			schemas = append(schemas, name)
		}
	}
	return schemas
}

func dropSearchPath(params map[string]string) {
	delete(params, "search_path")
	params["options"] = strings.TrimSpace(pathOption.ReplaceAllString(params["options"], ""))
	if params["options"] == "" {
		delete(params, "options")
	}
}
