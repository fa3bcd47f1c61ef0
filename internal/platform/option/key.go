package option

import "strings"

// FileKey returns an option's key in the file that `latchkey apply` takes: its flag with underscores, and for a list
// in the plural. A list that has the same name as its flag, such as exchange_to, gets no plural.
func FileKey(flag, name string, isList bool) string {
	key := strings.ReplaceAll(strings.TrimSuffix(flag, "-file"), "-", "_")
	if isList && key != name {
		key += "s"
	}
	return key
}
