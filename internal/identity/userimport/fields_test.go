package userimport

import (
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/option"
)

// An export or import would drop a metadata field that has no entry here, without saying so.
func TestEveryMetadataFieldCanBeImported(t *testing.T) {
	var names []string
	for f := fieldExternalID; f < fieldAttributes; f++ {
		names = append(names, f.String())
	}
	if got, want := strings.Join(names, " "), option.Names(account.MetadataOptions); got != want {
		t.Errorf("fields.go has the metadata fields %q, and storage.UserMetadata has %q", got, want)
	}
}
