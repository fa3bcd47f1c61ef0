package forward

import (
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/refusal"
)

// demands are what the proxy's configuration asks of a token.
type demands struct {
	Permission []string `json:"permission,omitzero" doc:"The token must have each."`
	Scope      []string `json:"scope,omitzero" doc:"The token must have each."`
	Role       []string `json:"role,omitzero" doc:"The token must have each."`
	Audience   []string `json:"audience,omitzero" doc:"The token must have one. The default is LATCHKEY_AUDIENCE."`
}

// readDemands refuses what it does not know, since a misspelt demand would let everyone in.
//
// Caddy passes on the caller's own query when its configuration has none. A
// query that may be the caller's can hold anything, and so may only tighten.
func readDemands(c *web.Call) (wanted demands, err error) {
	lists := map[string]*[]string{"permission": &wanted.Permission, "scope": &wanted.Scope, "role": &wanted.Role, "audience": &wanted.Audience}
	values, err := web.ParseParameters(c.URL.RawQuery, "permission", "scope", "role", "audience")
	_, callers, _ := strings.Cut(c.Header.Get("X-Forwarded-Uri"), "?")
	echoed := callers == c.URL.RawQuery
	if err != nil && echoed {
		values, _ = url.ParseQuery(c.URL.RawQuery)
	} else if err != nil {
		return wanted, err
	}
	if echoed && values.Has("audience") {
		return wanted, refusal.New(refusal.Forbidden, "The audience must come from the proxy's configuration, not from the caller's query")
	}
	for name, given := range values {
		list, known := lists[name]
		switch {
		case !known && echoed:
			continue
		case !known:
			return wanted, refusal.New(refusal.Invalid, "The parameter "+refusal.Quote(name)+" is not permission, scope, role or audience")
		}
		if *list = strings.Fields(strings.Join(given, " ")); len(*list) == 0 {
			return wanted, refusal.New(refusal.Invalid, "The parameter "+refusal.Quote(name)+" is empty")
		}
	}
	return wanted, nil
}
