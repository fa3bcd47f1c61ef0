package server

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
)

const (
	maxPEMBytes = 256 << 10
	// reloadInterval is the minimum time between two reads of the certificate files.
	reloadInterval = time.Second
)

// certificateFiles serves the last valid certificate and key that the files held. It detects a change by content,
// because renewal tools swap symlinks, preserve modification times, and write one file before the other.
type certificateFiles struct {
	certPath, keyPath string
	// host is the issuer's host name.
	host    string
	log     *slog.Logger
	current atomic.Pointer[tls.Certificate]

	reading sync.Mutex
	read    time.Time
	inUse   []byte
	// failure is the last error that was logged, so that it is not logged again.
	failure string
}

func loadCertificate(cfg *config.Config, log *slog.Logger) (*certificateFiles, error) {
	issuer, err := url.Parse(cfg.Issuer)
	if err != nil {
		return nil, err
	}
	files := &certificateFiles{certPath: cfg.TLSCert, keyPath: cfg.TLSKey, host: issuer.Hostname(), log: log}
	return files, files.load()
}

// listener offers only HTTP/1.1, so that the connection limit also limits concurrent requests.
func (f *certificateFiles) listener(plain net.Listener) net.Listener {
	return tls.NewListener(plain, &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.certificate(), nil },
		NextProtos:     []string{"http/1.1"},
	})
}

// expiry reads the files as a new connection would, so that a quiet server's metric also follows a renewal.
func (f *certificateFiles) expiry() time.Time { return f.certificate().Leaf.NotAfter }

func (f *certificateFiles) certificate() *tls.Certificate {
	if f.reading.TryLock() {
		defer f.reading.Unlock()
		if time.Since(f.read) >= reloadInterval {
			f.reload()
		}
	}
	return f.current.Load()
}

func (f *certificateFiles) reload() {
	if err := f.load(); err == nil {
		f.failure = ""
	} else if err.Error() != f.failure {
		f.failure = err.Error()
		f.log.Error("the certificate files cannot be used, so the last good ones stay", "error", err)
	}
}

func (f *certificateFiles) load() error {
	f.read = time.Now()
	chain, err := readPEM(f.certPath)
	if err != nil {
		return config.Problems{"LATCHKEY_TLS_CERT": "cannot be read: " + err.Error()}
	}
	key, err := readPEM(f.keyPath)
	if err != nil {
		return config.Problems{"LATCHKEY_TLS_KEY": "cannot be read: " + err.Error()}
	}
	content := bytes.Join([][]byte{chain, key}, nil)
	if f.inUse != nil && bytes.Equal(content, f.inUse) {
		return nil
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return config.Problems{"LATCHKEY_TLS_CERT": fmt.Sprintf("and LATCHKEY_TLS_KEY make no pair (%s): "+
			"give PEM files, with the server's certificate first and a key without a passphrase", err)}
	}
	leaf, now := pair.Leaf, time.Now()
	if old := f.current.Load(); old != nil && now.After(leaf.NotAfter) && now.Before(old.Leaf.NotAfter) {
		return config.Problems{"LATCHKEY_TLS_CERT": "has expired: renew it"}
	}
	f.inUse = content
	f.current.Store(&pair)
	switch {
	case now.After(leaf.NotAfter):
		f.log.Warn("the certificate has expired: renew it", "expired", leaf.NotAfter)
	case leaf.VerifyHostname(f.host) != nil:
		f.log.Warn("the certificate is not for the issuer's host: correct LATCHKEY_ISSUER or LATCHKEY_TLS_CERT",
			"host", f.host, "names", leaf.DNSNames)
	default:
		f.log.Info("loaded the certificate", "expires", leaf.NotAfter)
	}
	return nil
}

func readPEM(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxPEMBytes+1))
	content = bytes.ReplaceAll(content, []byte("\uFEFF"), nil)
	switch {
	case err != nil:
		return nil, err
	case len(content) > maxPEMBytes:
		return nil, fmt.Errorf("%s is over %d KiB", path, maxPEMBytes>>10)
	case bytes.Count(content, []byte("-----BEGIN ")) != bytes.Count(content, []byte("-----END ")):
		// The file is partly written, and crypto/tls would accept the incomplete chain.
		return nil, errors.New(path + " is cut short")
	}
	return content, nil
}

// canUseHSTS reports whether the issuer has its host to itself. HSTS applies to every port and path of a host.
func canUseHSTS(issuer *url.URL) bool {
	return issuer.Port() == "" && issuer.Path == "" && issuer.Hostname() != "localhost"
}
