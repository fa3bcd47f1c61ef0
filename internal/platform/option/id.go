package option

import "regexp"

// IDRule tells an operator which IDs IsID accepts.
const IDRule = "The id must be 1 to 64 lower-case letters, digits or ._- and start with a letter or digit"

var idPattern = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

// IsID reports whether a text can be the ID of a resource, such as a webhook. An ID is safe in a URL's path.
func IsID(id string) bool { return idPattern.MatchString(id) }
