package harness

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// These are the DNs of the entries that StartSlapd creates.
const (
	DirectoryRoot   = "dc=example,dc=com"
	DirectoryPeople = "ou=people," + DirectoryRoot
	DirectoryReader = "cn=reader," + DirectoryRoot

	slapdProgram = "/usr/sbin/slapd"
	// This configuration accepts an empty password as an anonymous bind, as Active Directory does.
	slapdConfig = `include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/nis.schema
include /etc/ldap/schema/inetorgperson.schema
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload ppolicy
allow bind_anon_dn
TLSCertificateFile %s
TLSCertificateKeyFile %s
database mdb
suffix "dc=example,dc=com"
rootdn "cn=root,dc=example,dc=com"
rootpw root
directory %s
dbnosync
%s
access to attrs=userPassword by anonymous auth by * none
access to * by users read by * none
`
)

// Slapd is Debian's OpenLDAP on loopback. It stops when its test ends.
type Slapd struct {
	// Addr accepts StartTLS, and TLSAddr accepts ldaps.
	Addr, TLSAddr  string
	CAFile         string
	ReaderPassword string

	root *ldap.Conn
}

// StartSlapd starts a directory whose only account is DirectoryReader. The directives are extra lines of slapd.conf.
func StartSlapd(t testing.TB, directives ...string) *Slapd {
	t.Helper()
	if _, err := exec.LookPath(slapdProgram); err != nil {
		testdb.Skip(t, "slapd is not installed")
	}
	cert, key := NewCertificate(t, "127.0.0.1")
	s, config := &Slapd{CAFile: cert, ReaderPassword: NewSecret()},
		TempFile(t, fmt.Sprintf(slapdConfig, cert, key, t.TempDir(), strings.Join(directives, "\n")))
	const ready = "slapd starting"
	logged := ""
	for try := 0; try < 3 && !strings.Contains(logged, ready); try++ { // Another test may take a port first.
		s.Addr, s.TLSAddr = FreeAddress(t), FreeAddress(t)
		logged = launchUntil(t, exec.CommandContext(t.Context(), slapdProgram, "-d", "none", "-f", config,
			"-h", "ldap://"+s.Addr+" ldaps://"+s.TLSAddr), ready)
	}
	Eventually(t, "slapd listens: "+logged, func() (up bool) {
		var err error
		s.root, err = ldap.DialURL("ldap://" + s.Addr)
		return err == nil
	})
	t.Cleanup(func() { _ = s.root.Close() })
	must.Succeed(t, s.root.Bind("cn=root,"+DirectoryRoot, "root"))
	s.Add(t, DirectoryRoot, "objectClass", "dcObject", "objectClass", "organization", "o", "Example")
	s.Add(t, DirectoryPeople, "objectClass", "organizationalUnit")
	s.Add(t, DirectoryReader, "objectClass", "person", "sn", "Reader", "userPassword", s.ReaderPassword)
	return s
}

// Flags returns the flags of `upstream add` for this directory, reached at url.
func (s *Slapd) Flags(t testing.TB, url string) []string {
	return []string{
		"--type", "ldap", "--url", url, "--base-dn", DirectoryPeople, "--bind-dn", DirectoryReader,
		"--bind-password-file", TempFile(t, s.ReaderPassword+"\n"), "--ca-file", s.CAFile,
	}
}

// Add creates an entry from attribute-value pairs.
func (s *Slapd) Add(t T, dn string, pairs ...string) {
	t.Helper()
	request := ldap.NewAddRequest(dn, nil)
	for name, values := range Form(pairs...) {
		request.Attribute(name, values)
	}
	must.Succeed(t, s.root.Add(request))
}

// AddPerson creates the entry for an account, and returns its DN.
func (s *Slapd) AddPerson(t T, a Account) string {
	t.Helper()
	dn := "uid=" + ldap.EscapeDN(a.Username) + "," + DirectoryPeople
	s.Add(t, dn, "objectClass", "inetOrgPerson", "cn", a.Name, "sn", "Example", "mail", a.Email, "userPassword",
		a.Password)
	return dn
}

// Set replaces the values of an attribute, which may be an operational attribute.
func (s *Slapd) Set(t T, dn, attribute string, values ...string) {
	t.Helper()
	request := ldap.NewModifyRequest(dn, nil)
	request.Replace(attribute, values)
	must.Succeed(t, s.root.Modify(request))
}

func (s *Slapd) Rename(t T, dn, rdn string) {
	t.Helper()
	must.Succeed(t, s.root.ModifyDN(ldap.NewModifyDNRequest(dn, rdn, true, "")))
}

func (s *Slapd) Delete(t T, dn string) {
	t.Helper()
	must.Succeed(t, s.root.Del(ldap.NewDelRequest(dn, nil)))
}
