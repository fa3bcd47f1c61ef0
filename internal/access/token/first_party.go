package token

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/storage"
)

// MaxCustomClaims is the limit for a client, and for first-party tokens.
const MaxCustomClaims = 20

// nextMapping finds the separators of a list of mappings. A text can have commas and spaces of its own.
var nextMapping = regexp.MustCompile(`[,\s]+([A-Za-z][A-Za-z0-9_.:/-]*=)`)

// Mappings are the custom claims of first-party tokens.
type Mappings []string

// UnmarshalText reads and checks a list of NAME=SOURCE, separated by commas or white space.
func (m *Mappings) UnmarshalText(text []byte) error {
	list := strings.Trim(string(text), ", \t\r\n")
	if *m = nil; list == "" {
		return nil
	}
	var names []string
	for item := range strings.SplitSeq(nextMapping.ReplaceAllString(list, "\n$1"), "\n") {
		mapping := Mapping(item)
		switch problem := mapping.Problem(); {
		case problem != "":
			return errors.New(problem)
		case slices.Contains(OrgClaims, strings.ToLower(mapping.Name())):
			return fmt.Errorf("the claim %s is set by Latchkey", mapping.Name())
		case slices.Contains(names, mapping.Name()):
			return fmt.Errorf("the claim %s is given twice", mapping.Name())
		}
		*m, names = append(*m, item), append(names, mapping.Name())
	}
	if len(*m) > MaxCustomClaims || ExcessBytes(FirstPartyApp(*m)) > 0 {
		return fmt.Errorf("give at most %d claims, whose texts fit in an 8 KB header", MaxCustomClaims)
	}
	return nil
}

// FirstPartyApp returns a client that stands for first-party tokens where their claims are evaluated or measured. It
// returns nil if they have no custom claims.
func FirstPartyApp(claims Mappings) *storage.Client {
	if len(claims) == 0 {
		return nil
	}
	return &storage.Client{Claims: storage.LineList(claims), Scopes: FirstPartyScopes, Trusted: true}
}
