package admin_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// paddedWords returns distinct words of one length that end in the suffix.
func paddedWords(count, length int, suffix string) (words []string) {
	for i := range count {
		words = append(words, fmt.Sprintf("%0*d%s", length-len(suffix), i, suffix))
	}
	return words
}

func TestTheLargestTokenFitsInAHeader(t *testing.T) {
	site := harness.SQLite(t)
	longURL := "https://auth.test/" + strings.Repeat("p", 200-len("https://auth.test/"))
	server := site.Start(t, harness.Env{"LATCHKEY_SIGNING_ALG": "RS256", "LATCHKEY_ISSUER": longURL})
	admin := server.NewPerson(t)

	// The limits are 2,600 bytes of permissions and 500 of roles. Latchkey's own permissions take 85, and the role
	// "admin" takes 8.
	permissions := append(paddedWords(37, 64, ":a"), paddedWords(1, 33, ":b")...)
	admin.Must(t, "PUT /api/admin/roles/guest", fixture.PermissionsBody(permissions...))
	expect.Mentions(t, expect.Invalid(t, admin.Call(t, "PUT /api/admin/roles/viewer", fixture.PermissionsBody("a:b"))).
		Message, "8 KB")
	roles := append(paddedWords(7, 64, "r"), paddedWords(1, 20, "s")...)
	for _, name := range roles {
		admin.Must(t, "PUT /api/admin/roles/"+name, fixture.PermissionsBody())
	}
	roles = append(roles, "admin")
	admin.Must(t, "PUT "+admin.AdminPath()+"/roles", fixture.RolesBody(roles...))
	expect.Mentions(t, expect.Invalid(t,
		admin.Call(t, "PUT "+admin.AdminPath()+"/roles", fixture.RolesBody(append(roles, "user")...))).Message, "8 KB")
	site.Exec(t, harness.Command{Args: []string{"role", "grant", admin.ID(), "user"}}).WantFailure(t, "8 KB")

	scopes := append(paddedWords(1, 700-len("profile email phone roles "), ""), "profile", "email", "phone", "roles")
	audiences := paddedWords(10, 39, "a")
	app := harness.Data[harness.Client](t, admin.Call(t, "POST /api/admin/clients", object{
		"client_id": strings.Repeat("c", 64), "grants": []string{"password", "refresh_token"}, "scopes": scopes,
		"audiences": audiences,
	}), http.StatusCreated)

	const wide = "𠮷" // four bytes
	admin.Email = strings.Repeat("e", 254-len("@example.com")) + "@example.com"
	for _, name := range []string{strings.Repeat(`"`, 100), strings.Repeat(wide, 200)} {
		admin.Must(t, "PATCH "+admin.AdminPath(), object{
			"email": admin.Email, "name": name, "username": strings.Repeat(wide, 64), "phone": strings.Repeat(wide, 40),
			"avatar": "/" + strings.Repeat("a", 2047),
		})
		first := server.SignIn(t, admin.Account).AccessToken
		third := server.Grant(t, app.Password(admin.Account, "scope", strings.Join(scopes, " "))).AccessToken
		server.Me(t, first).Want(t, http.StatusOK)
		server.Userinfo(t, third).Want(t, http.StatusOK)
		expect.Equal(t, "audiences", len(harness.ParseJWT(t, third).Audience), len(audiences))
		for _, token := range []string{
			first, third, dialectToken(t, server, "/compat/rbac/api/auth/login", admin.Account),
		} {
			expect.Equal(t, "permissions", len(harness.ParseJWT(t, token).Permissions), len(permissions)+6)
			if size := len("Authorization: Bearer " + token + "\r\n"); size > 8192 {
				t.Errorf("the header takes %d bytes", size)
			}
		}
	}
}
