package admin_test

import (
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

type roleUsage struct {
	Clients, Upstreams []string
	ClosedClients      []string `json:"closed_clients"`
	Invitations        int
}

type deletedRole struct {
	UsedBy *roleUsage `json:"used_by"`
}

func TestDeletingARoleReportsWhereItIsUsed(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.NewPerson(t)
		for _, line := range []string{
			"role set staff", "role set spare", "role set gone",
			"client create --id wiki --type cli --require-role staff --require-role gone",
			"client create --id shop --type cli --require-role staff --require-role admin",
			"client create --id blog --type cli --require-role admin",
			"upstream add --id corp --type oidc --issuer https://localhost --client-id x --map-role all=staff",
			"user invite ann@example.com --role staff", "user invite bob@example.com", "role delete gone",
		} {
			site.Run(t, strings.Fields(line)...)
		}
		warns := func(text string) {
			t.Helper()
			for _, words := range []string{
				"change their required roles: wiki.", "another of their required roles: shop.", "upstreams: corp.",
				"cannot be accepted: 1.",
			} {
				expect.Mentions(t, text, words)
			}
		}
		visitor := server.SignedInVisitor(t, admin.Account)
		expect.Omits(t, visitor.Open(t, "/admin/roles/spare/delete").Words(t), "Without this role")
		confirmation := visitor.Open(t, "/admin/roles/staff/delete")
		warns(confirmation.Words(t))
		forms := confirmation.Posts(t) // The first form is for signing out.
		visitor.Send(t, forms[len(forms)-1]).WantPage(t, "/admin/roles")

		want := &roleUsage{[]string{"shop", "wiki"}, []string{"corp"}, []string{"wiki"}, 1}
		site.Run(t, "role", "set", "staff")
		response := admin.Must(t, "DELETE /api/admin/roles/staff", nil)
		warns(string(response.Body))
		expect.Equal(t, "the API's list", harness.Decode[deletedRole](t, response).UsedBy, want)
		site.Run(t, "role", "set", "staff")
		warns(site.Run(t, "role", "delete", "staff").Stderr)
		site.Run(t, "role", "set", "staff")
		expect.Equal(t, "the command's list",
			harness.Printed[deletedRole](t, site.Run(t, "role", "delete", "staff", "--json")).UsedBy, want)
		expect.SameSet(t, "the answer for an unused role",
			expect.Members(t, admin.Must(t, "DELETE /api/admin/roles/spare", nil).Body), "success", "message", "data")
	})
}
