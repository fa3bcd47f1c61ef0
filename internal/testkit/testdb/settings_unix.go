//go:build unix

package testdb

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Set changes a setting of the whole server, also for the sessions that are open.
func (d *Dedicated) Set(t testing.TB, name, value string) {
	t.Helper()
	d.value(t, "ALTER SYSTEM SET "+name+" = '"+value+"'")
	d.value(t, "SELECT pg_reload_conf()::text")
	d.await(t, "SELECT (current_setting('"+name+"') = '"+value+"')::text")
}

// Log returns what the server has logged since it last started.
func (d *Dedicated) Log(t testing.TB) string {
	t.Helper()
	log, err := os.ReadFile(filepath.Join(d.dir, "log"))
	must.Succeed(t, err)
	return string(log)
}

// ServeTLS gives the server a certificate for 127.0.0.1 from a new CA, and returns the CA's file.
func (d *Dedicated) ServeTLS(t testing.TB) (caFile string) {
	t.Helper()
	ca, caKey, caFile := newCA(t)
	leaf, key := certify(t, &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}, ca, caKey)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must.Succeed(t, err)
	for name, block := range map[string]*pem.Block{
		"server.crt": {Type: "CERTIFICATE", Bytes: leaf.Raw}, "server.key": {Type: "PRIVATE KEY", Bytes: keyDER},
	} {
		must.Succeed(t, d.write(filepath.Join("data", name), pem.EncodeToMemory(block)))
	}
	d.Set(t, "ssl", "on")
	return caFile
}

// UnrelatedCA returns the file of a CA that has signed nothing.
func UnrelatedCA(t testing.TB) string {
	t.Helper()
	_, _, file := newCA(t)
	return file
}

func newCA(t testing.TB) (ca *x509.Certificate, key *ecdsa.PrivateKey, file string) {
	t.Helper()
	ca, key = certify(t, &x509.Certificate{
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil, nil)
	file = filepath.Join(t.TempDir(), "ca.pem")
	must.Succeed(t, os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.Raw}), 0o600))
	return ca, key, file
}

// certify creates a key and its certificate. The certificate is self-signed if issuer is nil.
func certify(
	t testing.TB, subject, issuer *x509.Certificate, issuerKey *ecdsa.PrivateKey,
) (*x509.Certificate, *ecdsa.PrivateKey) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must.Succeed(t, err)
	subject.Subject = pkix.Name{CommonName: rand.Text()}
	subject.NotBefore, subject.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	if issuer == nil {
		issuer, issuerKey = subject, key
	}
	der, err := x509.CreateCertificate(rand.Reader, subject, issuer, key.Public(), issuerKey)
	must.Succeed(t, err)
	certificate, err := x509.ParseCertificate(der)
	must.Succeed(t, err)
	return certificate, key
}

// value runs a statement, and returns the first column of its first row, or "" if there is no row.
func (d *Dedicated) value(t testing.TB, statement string) (text string) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), d.URL)
	must.Succeed(t, err)
	defer func() { _ = conn.Close(t.Context()) }()
	results, err := conn.PgConn().Exec(t.Context(), statement).ReadAll()
	must.Succeed(t, err)
	if rows := results[0].Rows; len(rows) > 0 {
		text = string(rows[0][0])
	}
	return text
}

func (d *Dedicated) await(t testing.TB, condition string) {
	t.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for ; d.value(t, condition) != "true"; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("testdb: gave up waiting for %s", condition)
		}
	}
}
