package upstreams_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
)

// foreignSchema lets slapd store the attributes of FreeIPA, 389 Directory Server and Active Directory, as text.
func foreignSchema() (directives []string) {
	for i, name := range []string{
		"krbPrincipalExpiration", "krbPasswordExpiration", "krbLastPwdChange", "passwordExpirationTime", "pwdLastSet",
		"userAccountControl",
	} {
		directives = append(directives, fmt.Sprintf( // RFC 5612 reserves this OID for examples.
			"attributetype ( 1.3.6.1.4.1.32473.1.%d NAME '%s' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )", i+1, name))
	}
	return directives
}

func newDirectoryFixtureWith(t *testing.T, directives ...string) directoryFixture {
	t.Helper()
	site, slapd := harness.SQLite(t), harness.StartSlapd(t, directives...)
	addUpstream(t, site, "dir", slapd.Flags(t, "ldaps://"+slapd.TLSAddr))
	return directoryFixture{OpenID: newServer(t, site), Slapd: slapd}
}

func TestDirectoryAccountStatusControlsSessions(t *testing.T) {
	o := newDirectoryFixtureWith(t, foreignSchema()...)
	const open, refused = http.StatusOK, http.StatusUnauthorized
	// inZone formats a time with a zone offset. Ignoring the offset would turn a past time into a future one, or the
	// reverse.
	inZone := func(from time.Duration, hours int) string {
		return time.Now().Add(from).In(time.FixedZone("", hours*60*60)).Format("20060102150405-0700")
	}
	const past, future, epoch = "20200101000000Z", "29990101000000Z", "19700101000000Z"
	for _, c := range []struct {
		attributes     string
		refresh, login int
	}{
		{"pwdEndTime " + past, refused, refused},
		{"pwdEndTime 000001010000Z", refused, refused},
		{"pwdEndTime " + inZone(-time.Hour, 5), refused, refused},
		{"pwdEndTime " + inZone(time.Hour, -5), open, open},
		{"pwdStartTime " + future, refused, refused},
		{"pwdStartTime 2020010100Z pwdEndTime 29990101000000.5Z", open, open},
		{"pwdReset TRUE", refused, refused},
		{"pwdReset FALSE", open, open},
		{"krbPrincipalExpiration " + past, refused, refused},
		{"krbPrincipalExpiration unreadable", refused, refused},
		{"krbPrincipalExpiration " + future + " krbPasswordExpiration " + future, open, open},
		{"krbPrincipalExpiration " + epoch + " krbPasswordExpiration " + epoch, open, open},
		{"krbPasswordExpiration " + past + " krbLastPwdChange " + past, refused, refused},
		{"krbPasswordExpiration " + past + " krbLastPwdChange 20190101000000Z", open, refused},
		{"passwordExpirationTime " + epoch, refused, refused},
		{"pwdLastSet 0 userAccountControl 512", refused, refused},
		{"pwdLastSet 0 userAccountControl 66048", open, open},
	} {
		t.Run(c.attributes, func(t *testing.T) {
			account, dn := o.addEntry(t)
			tokens := o.SignIn(t, account)
			o.Set(t, dn, "objectClass", "inetOrgPerson", "extensibleObject")
			for pair := range slices.Chunk(strings.Fields(c.attributes), 2) {
				o.Set(t, dn, pair[0], pair[1])
			}
			o.Refresh(t, tokens.RefreshToken).Want(t, c.refresh)
			o.Me(t, tokens.AccessToken).Want(t, c.refresh)
			o.Login(t, account.Username, account.Password).Want(t, c.login)
		})
	}
}

func TestAResetThatTheBindDNCannotReadGivesNoSession(t *testing.T) {
	const policy = "cn=policy," + harness.DirectoryRoot
	o := newDirectoryFixtureWith(t, "access to attrs=pwdReset by * none", "overlay ppolicy",
		`ppolicy_default "`+policy+`"`)
	o.Add(t, policy, "objectClass", "device", "objectClass", "pwdPolicy", "pwdAttribute", "userPassword",
		"pwdMustChange", "TRUE")
	account, dn := o.addEntry(t)
	o.Set(t, dn, "pwdReset", "TRUE")
	o.Login(t, account.Username, account.Password).Want(t, http.StatusUnauthorized)
	o.Set(t, dn, "pwdReset")
	o.SignIn(t, account)
}
