package admin_test

import (
	"math"
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAdminManagesClients(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		servers := site.StartTogether(t, 2)
		admin, replica := servers[0].NewPerson(t), servers[1]
		const path = "/api/admin/clients/reports"
		fields := object{"client_id": "reports", "grants": []string{"client_credentials"}, "scopes": []string{"read"}}
		first := harness.Data[harness.Client](t, admin.Call(t, "POST /api/admin/clients", fields), http.StatusCreated)
		rotate := func(overlap int) harness.Client {
			return harness.Data[harness.Client](t,
				admin.Call(t, "POST "+path+"/rotate-secret", object{"overlap": overlap}), http.StatusOK)
		}
		works := func(client harness.Client) bool { return replica.Do(t, client.Credentials()).Status == http.StatusOK }
		expect.Equal(t, "the first secret works", works(first), true)

		second := rotate(3600)
		expect.Equal(t, "during the overlap", []bool{works(first), works(second)}, []bool{true, true})
		third := rotate(0)
		expect.Equal(t, "with no overlap", []bool{works(first), works(second), works(third)},
			[]bool{false, false, true})
		fourth := rotate(2)
		harness.Eventually(t, "the overlap ends", func() bool { return !works(third) })
		for _, overlap := range []int64{-1, 91 * 24 * 3600, math.MaxInt64} {
			expect.Invalid(t, admin.Call(t, "POST "+path+"/rotate-secret", object{"overlap": overlap}))
		}
		expect.Omits(t, string(admin.Must(t, "GET "+path, nil).
			Body)+string(admin.Must(t, "GET /api/admin/clients", nil).Body), fourth.Secret)
		expect.Omits(t, site.Dump(t), fourth.Secret)

		expect.Invalid(t, admin.Call(t, "PATCH "+path, object{"public": true}))
		admin.Must(t, "PATCH "+path, object{"scopes": []string{"write"}})
		replica.Do(t, fourth.Credentials("scope", "read")).WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
		replica.Grant(t, fourth.Credentials("scope", "write"))

		admin.Must(t, "DELETE "+path, nil)
		expect.Equal(t, "a deleted client works", works(fourth), false)
		admin.Call(t, "GET "+path, nil).Want(t, http.StatusNotFound)
		admin.Call(t, "POST /api/admin/clients", fields).Want(t, http.StatusConflict)
	})
}
