package connector

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/latchkey/latchkey/internal/platform/fetch"
)

const (
	// directoryTime is for all that one sign-in or recheck asks.
	directoryTime = 10 * time.Second
	// maxDirectoryBytes bounds what the directory may answer in that time.
	maxDirectoryBytes = 4 << 20
	maxConnections    = 16

	activeDirectoryOID = "1.2.840.113556.1.4.800"
)

// Directory is an upstream that checks passwords over LDAP. It follows no referral.
type Directory struct {
	*Settings
	slots chan struct{}
}

var _ interface {
	PasswordConnector
	LookupConnector
} = (*Directory)(nil)

func newLDAP(settings *Settings) Connector {
	return &Directory{Settings: settings, slots: make(chan struct{}, maxConnections)}
}

// link is one connection, bound as the searching account.
type link struct {
	*Settings
	conn *ldap.Conn
	// isAD says that the server is Active Directory, and root is the naming context of the base DN.
	isAD bool
	root string
	// hasPasswordPolicy says that the server takes the control of draft-behera-ldap-password-policy.
	hasPasswordPolicy bool
}

// rationed ends a connection that has sent too much.
type rationed struct {
	net.Conn
	reader io.Reader
}

func (r rationed) Read(into []byte) (int, error) { return r.reader.Read(into) }

// with runs work on a connection of its own, since a bind changes whose it is.
func (d *Directory) with(ctx context.Context, work func(*link) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), directoryTime)
	defer cancel()
	select {
	case d.slots <- struct{}{}:
		defer func() { <-d.slots }()
	case <-ctx.Done():
		return faultf(Connection, "all %d connections to the directory are busy", maxConnections)
	}
	conn, err := d.connect(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	l := &link{Settings: d.Settings, conn: conn}
	if err := l.bind(); err != nil {
		return err
	}
	if err := l.survey(); err != nil {
		return err
	}
	return work(l)
}

// connect never goes on without TLS.
func (d *Directory) connect(ctx context.Context) (*ldap.Conn, error) {
	location, err := url.Parse(d.URL)
	if err != nil {
		return nil, err
	}
	port := cmp.Or(location.Port(), map[string]string{"ldap": ldap.DefaultLdapPort}[location.Scheme],
		ldap.DefaultLdapsPort)
	socket, err := fetch.OperatorsDialer().DialContext(ctx, "tcp", net.JoinHostPort(location.Hostname(), port))
	if err != nil {
		return nil, &Fault{Connection, err}
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() }) // go-ldap has no limit of its own on a handshake
	plain := rationed{socket, io.LimitReader(socket, maxDirectoryBytes)}
	config := &tls.Config{ServerName: location.Hostname(), RootCAs: d.roots()}
	var conn *ldap.Conn
	if location.Scheme == "ldaps" {
		secured := tls.Client(plain, config)
		conn, err = ldap.NewConn(secured, true), secured.HandshakeContext(ctx)
	} else {
		conn = ldap.NewConn(plain, false)
	}
	conn.SetTimeout(directoryTime)
	if conn.Start(); location.Scheme == "ldap" {
		err = conn.StartTLS(config)
	}
	if err == nil {
		return conn, nil
	}
	_ = conn.Close()
	if strings.Contains(err.Error(), "x509: ") { // StartTLS keeps only the text
		return nil, faultf(Certificate, "%w; check the host name, or give the CA with --ca-file", err)
	}
	return nil, faultf(Connection,
		"TLS could not be started (%w); ldaps:// is for port 636, and ldap:// needs StartTLS", err)
}

// fault blames a part for what the server has answered, and the connection for no answer.
func fault(part Part, doing string, err error) error {
	if answer, ok := errors.AsType[*ldap.Error](err); !ok || answer.ResultCode >= ldap.ErrorNetwork {
		part = Connection
	}
	return &Fault{part, fmt.Errorf("%s: %.300s", doing, strings.ReplaceAll(err.Error(), "\x00", ""))}
}

func (l *link) bind() (err error) {
	if l.BindDN == "" {
		err = l.conn.UnauthenticatedBind("")
	} else {
		err = l.conn.Bind(l.BindDN, l.BindPassword)
	}
	if err != nil {
		return fault(Bind, fmt.Sprintf("bind as %q with the bind password", l.BindDN), err)
	}
	return nil
}

// survey reads what kind of server it is. One that hides that is taken for plain LDAP.
func (l *link) survey() error {
	result, err := l.conn.Search(&ldap.SearchRequest{
		Scope: ldap.ScopeBaseObject, Filter: "(objectClass=*)",
		Attributes: []string{"supportedCapabilities", "supportedControl", "namingContexts"},
	})
	if err != nil && !ldap.IsErrorAnyOf(err, ldap.LDAPResultNoSuchObject, ldap.LDAPResultInsufficientAccessRights) {
		return fault(Connection, "read the root entry", err)
	}
	if l.root = l.BaseDN; err != nil || len(result.Entries) == 0 {
		return nil //nolint:nilerr // It is hidden.
	}
	entry := result.Entries[0]
	l.isAD = slices.Contains(entry.GetEqualFoldAttributeValues("supportedCapabilities"), activeDirectoryOID)
	l.hasPasswordPolicy = slices.Contains(entry.GetEqualFoldAttributeValues("supportedControl"),
		ldap.ControlTypeBeheraPasswordPolicy)
	base, _ := ldap.ParseDN(l.BaseDN) // validated
	nearest := 0
	for _, text := range entry.GetEqualFoldAttributeValues("namingContexts") {
		root, err := ldap.ParseDN(text)
		if err == nil && len(root.RDNs) > nearest && (root.AncestorOfFold(base) || root.EqualFold(base)) {
			l.root, nearest = text, len(root.RDNs)
		}
	}
	return nil
}

func (d *Directory) Authenticate(
	ctx context.Context, login Login, password string, allow func(subject string) error,
) (person Person, err error) {
	if password == "" { // It would be an anonymous bind, which succeeds (RFC 4513 §5.1.2).
		return person, ErrRefused
	}
	err = d.with(ctx, func(l *link) error {
		entry, err := l.findByName(login.Name)
		if errors.Is(err, ErrNoEntry) {
			entry, err = l.findBySubject(login.Subject)
		}
		if errors.Is(err, ErrNoEntry) {
			return cmp.Or(l.bind(), err) // so that an unknown name takes the time of a bind too
		}
		if err != nil {
			return err
		}
		subject, err := l.subjectOf(entry)
		if err == nil {
			err = allow(subject)
		}
		if err != nil {
			return err
		}
		if err := l.bindAs(entry, password); err != nil {
			return err
		}
		if err := l.bind(); err != nil {
			return err
		}
		person, err = l.current(subject) // read again, since the bind lifts a lock that has run out
		return err
	})
	return person, err
}

func (d *Directory) Lookup(ctx context.Context, subject string) (person Person, err error) {
	err = d.with(ctx, func(l *link) (err error) {
		person, err = l.current(subject)
		return err
	})
	return person, err
}

func (l *link) current(subject string) (Person, error) {
	entry, err := l.findBySubject(subject)
	if errors.Is(err, ErrNoEntry) || err == nil && statusOf(entry).closedReason() != "" {
		return Person{}, ErrRefused
	}
	if err != nil {
		return Person{}, err
	}
	person := l.personOf(entry, subject)
	if len(l.MapRoles) > 0 {
		person.Groups, err = l.groupsOf(entry)
	}
	return person, err
}
