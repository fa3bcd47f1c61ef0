package apps_test

import (
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func wantSignIn(t *testing.T, i install, cmd *exec.Cmd, address, callbackPath string) {
	t.Helper()
	cmd.Env = append(cmd.Env, "CLIENT="+i.register(t, "web", "http://"+address+callbackPath).Stdout)
	harness.StartProgram(t, cmd, address)
	expect.Equal(t, "the app's page", newAppTab(address).signIn(t, "/login", i.NewVisitor(t), i.admin).shown(),
		appPage{status: http.StatusOK, body: i.admin.Email}.shown())
	expect.Omits(t, i.Log(), "was refused")
}

func (p appPage) shown() string { return fmt.Sprint(p.status, " ", p.body, p.away) }

func TestExpressLibrariesSignInWithTheirDefaults(t *testing.T) {
	t.Parallel()
	for library, callbackPath := range map[string]string{
		"passport-openidconnect": "/callback", "express-openid-connect": "/callback",
		"@auth/express": "/auth/callback/latchkey",
	} {
		t.Run(library, func(t *testing.T) {
			node, i, address := harness.NeedNode(t, "express", library), newInstall(t), harness.FreeAddress(t)
			wantSignIn(t, i, node.Command(t, "apps.js", library, address), address, callbackPath)
		})
	}
}

func TestAuthlibSignsInWithItsDefaults(t *testing.T) {
	const python = "/usr/bin/python3" // Only Debian's Python sees Debian's packages.
	if exec.CommandContext(t.Context(), python, "-c", "import authlib, flask, requests").Run() != nil {
		testdb.Skip(t, "python3-authlib, python3-flask or python3-requests is not installed")
	}
	i, address := newInstall(t), harness.FreeAddress(t)
	cmd := exec.CommandContext(t.Context(), python,
		filepath.Join(harness.Root(t), "conformance", "python", "authlib_app.py"), address)
	wantSignIn(t, i, cmd, address, "/callback")
}
