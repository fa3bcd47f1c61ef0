package operations_test

import (
	"debug/elf"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// inEmptyRoot makes the site's processes run as in the image: in a root directory with no libraries, no users and no
// OpenSSL configuration. It holds the binary, two empty directories, and the hosts file that an engine would add.
func inEmptyRoot(t *testing.T, site *harness.Site, hosts string) {
	t.Helper()
	chroot := []string{"chroot"}
	if os.Geteuid() != 0 {
		chroot = []string{"unshare", "--map-root-user", "chroot"}
	}
	if exec.Command(chroot[0], append(chroot[1:], "/", "true")...).Run() != nil {
		testdb.Skip(t, "chroot needs root or user namespaces")
	}
	binary := harness.Binary(t)
	program, err := elf.Open(binary)
	must.Succeed(t, err)
	defer program.Close()
	if program.Section(".interp") != nil {
		testdb.Skip(t, "the binary under test is not static")
	}

	root, launcher := t.TempDir(), filepath.Join(t.TempDir(), "launch")
	for _, dir := range []string{"data", "etc", "tmp"} {
		must.Succeed(t, os.Mkdir(filepath.Join(root, dir), 0o700))
	}
	must.Succeed(t, os.WriteFile(filepath.Join(root, "etc/hosts"), []byte(hosts), 0o600))
	script := fmt.Sprintf("#!/bin/sh\nexec %s '%s' /latchkey \"$@\"\n", strings.Join(chroot, " "), root)
	// Another process writes both programs. A file that this process had open for writing could be inherited by the
	// child of a parallel test, and could then not be executed.
	must.Succeed(t, exec.Command("install", binary, filepath.Join(root, "latchkey")).Run())
	must.Succeed(t, exec.Command("install", harness.TempFile(t, script), launcher).Run())
	site.Env["TEST_BINARY"], site.Env["LATCHKEY_DATA_DIR"] = launcher, dockerfileInstruction(t, "VOLUME")
}

// `make test-openssl` runs these two tests on the image's OpenSSL build.

func TestEmptyRootOnSQLite(t *testing.T) {
	site := harness.EmptySQLite(t)
	inEmptyRoot(t, site, "")
	wantRS256IDToken(t, fixture.NewOpenID(t, site))
}

func TestEmptyRootFindsPostgresByName(t *testing.T) {
	site := harness.Postgres(t)
	database, err := url.Parse(site.Env["DATABASE_URL"])
	must.Succeed(t, err)
	addresses, err := net.LookupHost(database.Hostname())
	must.Succeed(t, err)
	const name = "postgres.latchkey.test"
	inEmptyRoot(t, site, strings.Join(addresses, " "+name+"\n")+" "+name+"\n")
	database.Host = name + strings.TrimPrefix(database.Host, database.Hostname())
	site.Env["DATABASE_URL"] = database.String()

	// A static glibc loads shared libraries for some lookups, so Go must never hand a lookup to it.
	logged := site.Exec(t, harness.Command{Args: []string{"keys", "list"}, Env: harness.Env{"GODEBUG": "netdns=1"}})
	expect.Mentions(t, logged.WantSuccess(t).Stderr, "using the Go DNS resolver")
	wantRS256IDToken(t, fixture.NewOpenID(t, site))
}

// wantRS256IDToken runs a code flow, and has a stock library verify the ID token.
func wantRS256IDToken(t *testing.T, o fixture.OpenID) {
	t.Helper()
	_, visitor := o.NewSignedInUser(t)
	tokens := o.Obtain(t, visitor, o.App)
	keys := oidc.NewRemoteKeySet(t.Context(), o.URL+"/.well-known/jwks.json")
	verifier := oidc.NewVerifier(o.Issuer, keys,
		&oidc.Config{ClientID: o.App.ID, SupportedSigningAlgs: []string{oidc.RS256}})
	_, err := verifier.Verify(t.Context(), tokens.IDToken)
	must.Succeed(t, err)
}
