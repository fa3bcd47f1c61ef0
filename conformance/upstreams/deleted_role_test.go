package upstreams_test

import (
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAnUpstreamThatMapsADeletedRoleCanBeEdited(t *testing.T) {
	site := harness.SQLite(t)
	site.Run(t, "role", "set", "staff")
	addUpstream(t, site, "corp",
		[]string{"--type", "oidc", "--issuer", "https://localhost", "--client-id", "x", "--map-role", "all=staff"})
	site.Run(t, "role", "delete", "staff")
	site.Run(t, "upstream", "edit", "corp", "--no-signup")
	site.Run(t, "upstream", "edit", "corp", "--map-role", "all=staff", "--map-role", "ops=operator")
	site.Exec(t, harness.Command{Args: []string{"upstream", "edit", "corp", "--map-role", "all=staf"}}).
		WantFailure(t, `no role "staf"`)
}
