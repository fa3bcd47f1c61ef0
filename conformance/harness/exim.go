package harness

import (
	"cmp"
	"crypto/x509"
	_ "embed"
	"encoding/pem"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"text/template"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

const eximProgram = "/usr/sbin/exim4"

//go:embed exim.conf
var eximConfig string

// EximOptions configure what Exim offers and requires. Exim always rejects malformed headers and overlong lines.
type EximOptions struct {
	// StartTLS requires STARTTLS. ImplicitTLS encrypts from the first byte.
	StartTLS, ImplicitTLS bool
	// Offers lists AUTH mechanisms: PLAIN, LOGIN and CRAM-MD5. If any is offered, a client must send User and Password.
	// An offered mechanism that is also in Broken rejects every client.
	Offers, Broken []string
	User, Password string
	SMTPUTF8       bool
	// QualifiedHelo rejects an EHLO name that is neither fully qualified nor an IP address.
	QualifiedHelo bool
}

// Exim is Debian's mail server, running on loopback until its test ends. It makes no DNS lookups, and writes every mail
// to a file, whoever the recipient is. It adds the headers Return-path, Envelope-to, X-Helo, X-Mechanism and
// X-Protocol.
type Exim struct {
	Addr string
	// CAFile holds the certificate that a client must trust.
	CAFile string

	dir string
}

func StartExim(t testing.TB, options EximOptions) *Exim {
	t.Helper()
	if _, err := exec.LookPath(eximProgram); err != nil {
		testdb.Skip(t, "exim4-daemon-light is not installed")
	}
	dir, err := os.MkdirTemp("", "latchkey-exim-") // Exim's user could not enter a t.TempDir.
	must.Succeed(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	e := &Exim{dir: dir, CAFile: filepath.Join(dir, "cert.pem")}
	key, err := x509.MarshalPKCS8PrivateKey(loopbackCertificate(t, e.CAFile).PrivateKey)
	must.Succeed(t, err)
	const nobody = 65534 // Exim does not deliver as root.
	user, group := cmp.Or(os.Getuid(), nobody), cmp.Or(os.Getgid(), nobody)
	for name, content := range map[string][]byte{
		"key.pem": pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		"user":    []byte(options.User), "password": []byte(options.Password),
	} {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	for _, name := range []string{".", "cert.pem", "key.pem", "user", "password"} {
		must.Succeed(t, os.Chown(filepath.Join(dir, name), user, -1))
	}
	config := template.Must(template.New("").Funcs(template.FuncMap{"has": slices.Contains[[]string]}).
		Parse(eximConfig))
	var logged string
	for range 3 { // Another test may take the port first.
		e.Addr = FreeAddress(t)
		_, port, _ := net.SplitHostPort(e.Addr)
		var text strings.Builder
		must.Succeed(t, config.Execute(&text, struct {
			EximOptions
			Dir, Port string
			UID, GID  int
		}{options, dir, port, user, group}))
		path := filepath.Join(dir, "config")
		must.Succeed(t, os.WriteFile(path, []byte(text.String()), 0o644))
		cmd := exec.CommandContext(t.Context(), eximProgram, "-C", path, "-bdf", "-v")
		cmd.Dir, cmd.Env = dir, []string{}
		const ready = "daemon started"
		if logged = launchUntil(t, cmd, ready); strings.Contains(logged, ready) {
			return e
		}
	}
	t.Fatalf("Exim did not start:\n%s", logged)
	return nil
}

// Raw returns the mails that Exim has delivered, as it stored them.
func (e *Exim) Raw(t T) (mails [][]byte) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(e.dir, "mail", "new", "*"))
	must.Succeed(t, err)
	for _, path := range paths {
		raw, err := os.ReadFile(path)
		must.Succeed(t, err)
		mails = append(mails, raw)
	}
	return mails
}

func (e *Exim) Inbox() Inbox {
	return func(t T) (mails []Mail) {
		t.Helper()
		for _, raw := range e.Raw(t) {
			mails = append(mails, parseMail(t, raw))
		}
		return mails
	}
}
