// Package imports_test imports users from other systems' export files, and logs in as those users.
package imports_test

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// plainHash is a hash of plainPassword, made with libxcrypt. totpKey is the key of an authenticator app.
const (
	plainPassword = "cafe\u0301 au lait"
	plainHash     = "$2b$04$abcdefghijklmnopqrstuu.oMTCQjdCbYvSW3IQEvGWmdb6wOIFXe"
	totpKey       = "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP"
)

// copySampleFiles copies the sample files to the directory in which the site's commands run.
func copySampleFiles(t *testing.T, site *harness.Site) {
	t.Helper()
	must.Succeed(t, os.CopyFS(site.WorkDir(), os.DirFS("testdata")))
}

func writeFile(t *testing.T, site *harness.Site, name, text string) {
	t.Helper()
	must.Succeed(t, os.WriteFile(filepath.Join(site.WorkDir(), name), []byte(text), 0o600))
}

func readFile(t *testing.T, site *harness.Site, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(site.WorkDir(), name))
	must.Succeed(t, err)
	return string(text)
}

func tryImport(t *testing.T, site *harness.Site, args ...string) harness.Result {
	t.Helper()
	return site.Exec(t, harness.Command{Args: append([]string{"user", "import"}, args...)})
}

// exportedUser is a user in the output of `user export`.
type exportedUser struct {
	ID              int64             `json:"id"`
	UUID            string            `json:"uuid"`
	Email           string            `json:"email"`
	EmailVerified   bool              `json:"email_verified"`
	Name            string            `json:"name"`
	Roles           []string          `json:"roles"`
	Disabled        bool              `json:"disabled"`
	PasswordHash    string            `json:"password_hash"`
	ExternalID      string            `json:"external_id"`
	Attributes      map[string]string `json:"attributes"`
	Identities      []identity        `json:"identities"`
	HadSecondFactor bool              `json:"had_second_factor"`
}

type identity struct{ Provider, Subject string }

func usersByEmail(t *testing.T, site *harness.Site) map[string]exportedUser {
	t.Helper()
	users := map[string]exportedUser{}
	for _, user := range harness.Printed[[]exportedUser](t, site.Run(t, "user", "export", "--json")) {
		users[user.Email] = user
	}
	return users
}

// logIn requires a successful login. Given a TOTP key, it also requires that the password alone is not enough.
func logIn(t *testing.T, server *harness.Server, email, password, key string) {
	t.Helper()
	body := map[string]string{"identifier": email, "password": password}
	if key != "" {
		server.Login(t, email, password).WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
		body["otp"] = harness.Authenticator{Secret: key}.Code(t, 0)
	}
	server.Do(t, harness.Request{Method: http.MethodPost, Path: "/api/auth/login", JSON: body}).Want(t, http.StatusOK)
}
