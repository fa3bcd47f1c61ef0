package forward

import (
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// demands are what the proxy's configuration asks of a token.
type demands struct {
	Permission []string `json:"permission,omitzero" doc:"The token must have each."`
	Scope      []string `json:"scope,omitzero" doc:"The token must have each."`
	Role       []string `json:"role,omitzero" doc:"The token must have each."`
	ACR        []string `json:"acr,omitzero" doc:"The token must have one: mfa demands a second factor."`
	Audience   []string `json:"audience,omitzero" doc:"The token must have one. The default is LATCHKEY_AUDIENCE."`
}

// readDemands refuses what it does not know, since a misspelt demand would let everyone in.
func readDemands(c *web.Call) (wanted demands, err error) {
	lists := map[string]*[]string{
		"permission": &wanted.Permission, "scope": &wanted.Scope, "role": &wanted.Role, "audience": &wanted.Audience,
		"acr": &wanted.ACR,
	}
	values, err := web.ParseParameters(c.URL.RawQuery, "permission", "scope", "role", "audience", "acr")
	if err != nil {
		return wanted, err
	}
	// Caddy passes on the caller's query when its configuration has none. Only an audience could loosen the check.
	if _, callers, _ := strings.Cut(c.Header.Get("X-Forwarded-Uri"), "?"); callers == c.URL.RawQuery &&
		values.Has("audience") {
		return wanted, refusal.New(refusal.Forbidden,
			"The audience must come from the proxy's configuration, not from the caller's query")
	}
	for name, given := range values {
		list, known := lists[name]
		if !known {
			return wanted, refusal.New(refusal.Invalid, "The parameter "+refusal.Quote(name)+
				" is not permission, scope, role, acr or audience. If it is the caller's, have the proxy ask "+
				"/forward-auth? with the question mark")
		}
		if *list = strings.Fields(strings.Join(given, " ")); len(*list) == 0 {
			return wanted, refusal.New(refusal.Invalid, "The parameter "+refusal.Quote(name)+" is empty")
		}
	}
	return wanted, nil
}
