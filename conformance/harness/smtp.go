package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// SMTPOptions configure what the mail server requires.
type SMTPOptions struct {
	// StartTLS offers and requires STARTTLS. ImplicitTLS encrypts from the first byte.
	StartTLS, ImplicitTLS bool
	// If User and Password are set, a client must authenticate before it sends mail.
	User, Password string
}

// SMTPMode is how the mail server currently responds to clients.
type SMTPMode int32

const (
	Accepting SMTPMode = iota
	HangingUp          // drops the connection as a mail begins
	Deferring          // replies 451 to each recipient
	Stalling           // delays its reply to a recipient until the mode changes, and then replies 451
)

// NoSuchMailbox is the prefix of the email addresses that the mail server rejects permanently.
const NoSuchMailbox = "nobody"

// Tarpit, anywhere in a recipient's email address, makes the mail server delay its reply until Release.
const Tarpit = "tarpit"

// SMTP is a real mail server on loopback. It stops when its test ends.
type SMTP struct {
	Addr string
	// CAFile holds the certificate that a client must trust.
	CAFile string

	options     SMTPOptions
	mode, calls atomic.Int32
	held        atomic.Int32
	released    atomic.Bool
	mu          sync.Mutex
	received    [][]byte
}

func StartSMTP(t testing.TB, options SMTPOptions) *SMTP {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	s := &SMTP{Addr: listener.Addr().String(), CAFile: filepath.Join(t.TempDir(), "ca.pem"), options: options}
	server := smtp.NewServer(smtp.BackendFunc(func(conn *smtp.Conn) (smtp.Session, error) {
		return &smtpSession{SMTP: s, conn: conn}, nil
	}))
	server.Domain, server.ErrorLog, server.EnableSMTPUTF8 = "localhost", log.New(io.Discard, "", 0), true
	server.AllowInsecureAuth = !options.StartTLS && !options.ImplicitTLS
	secure := &tls.Config{
		Certificates: []tls.Certificate{loopbackCertificate(t, s.CAFile)}, MinVersion: tls.VersionTLS12,
	}
	if options.ImplicitTLS {
		listener = tls.NewListener(listener, secure)
	} else if options.StartTLS {
		server.TLSConfig = secure
	}
	go func() { _ = server.Serve(listener) }() // It ends with the listener.
	t.Cleanup(func() {
		s.SetMode(HangingUp)
		s.Release()
		_, _ = server.Close(), listener.Close()
	})
	return s
}

func (s *SMTP) SetMode(mode SMTPMode) { s.mode.Store(int32(mode)) }

func (s *SMTP) is(mode SMTPMode) bool { return SMTPMode(s.mode.Load()) == mode }

// Calls counts the MAIL commands that the server has received, whatever their outcome.
func (s *SMTP) Calls() int { return int(s.calls.Load()) }

// Held counts the recipients whose reply was delayed because of Tarpit.
func (s *SMTP) Held() int { return int(s.held.Load()) }

// Release sends the replies that Tarpit delayed, and turns the delay off.
func (s *SMTP) Release() { s.released.Store(true) }

func (s *SMTP) Inbox() Inbox {
	return func(t T) (mails []Mail) {
		t.Helper()
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, raw := range s.received {
			mails = append(mails, parseMail(t, raw))
		}
		return mails
	}
}

type smtpSession struct {
	*SMTP
	conn          *smtp.Conn
	authenticated bool
}

func (*smtpSession) Reset()                   {}
func (*smtpSession) Logout() error            { return nil }
func (*smtpSession) AuthMechanisms() []string { return []string{sasl.Plain} }

func (s *smtpSession) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, user, password string) error {
		if s.authenticated = user == s.options.User && password == s.options.Password; !s.authenticated {
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}

func (s *smtpSession) Mail(string, *smtp.MailOptions) error {
	s.calls.Add(1)
	_, encrypted := s.conn.TLSConnectionState()
	switch {
	case s.is(HangingUp):
		return s.conn.Conn().Close()
	case s.options.StartTLS && !encrypted:
		return &smtp.SMTPError{Code: 530, EnhancedCode: smtp.EnhancedCode{5, 7, 0}, Message: "STARTTLS first"}
	case s.options.User != "" && !s.authenticated:
		return smtp.ErrAuthRequired
	}
	return nil
}

func (s *smtpSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	if strings.HasPrefix(to, NoSuchMailbox) {
		return &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}, Message: "no such mailbox"}
	}
	if strings.Contains(to, Tarpit) && !s.released.Load() {
		for s.held.Add(1); !s.released.Load(); {
			time.Sleep(20 * time.Millisecond)
		}
	}
	if s.is(Accepting) {
		return nil
	}
	for s.is(Stalling) {
		time.Sleep(20 * time.Millisecond)
	}
	return &smtp.SMTPError{Code: 451, EnhancedCode: smtp.EnhancedCode{4, 3, 0}, Message: "try later"}
}

func (s *smtpSession) Data(content io.Reader) error {
	raw, err := io.ReadAll(content)
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.received = append(s.received, raw)
	}
	return err
}

// loopbackCertificate creates a self-signed certificate for 127.0.0.1, and writes it to caFile.
func loopbackCertificate(t T, caFile string) tls.Certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must.Succeed(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	template.Subject.CommonName = "Test mail server"
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must.Succeed(t, err)
	must.Succeed(t, os.WriteFile(caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
}
