package harness

import (
	"bytes"
	"net"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Link is a TCP relay in front of Postgres or an LDAP server. A test can cut, silence or redirect it.
type Link struct {
	// URL is the database's URL, with the relay as its host.
	URL string

	silent atomic.Bool
	calls  atomic.Int64
	// lastWords is the text after which the relay goes silent, or nil.
	lastWords atomic.Pointer[string]

	mu               sync.Mutex
	network, address string
	cut              bool
	open             []net.Conn
}

// Link makes the processes that the site starts from now on reach the database through a relay on loopback. [Site.SQL]
// keeps its direct connection.
func (s *Site) Link(t testing.TB) *Link {
	t.Helper()
	link := NewLink(t, s.DB.URL)
	s.Env["DATABASE_URL"] = link.URL
	return link
}

// NewLink starts a relay on loopback to the host of a database's URL.
func NewLink(t testing.TB, databaseURL string) *Link {
	t.Helper()
	relayed, err := url.Parse(databaseURL)
	must.Succeed(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)

	// These parameters would override the URL's host.
	query := relayed.Query()
	query.Del("host")
	query.Del("port")
	relayed.Host, relayed.RawQuery = listener.Addr().String(), query.Encode()
	link := &Link{URL: relayed.String()}
	link.Redirect(t, databaseURL)

	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			link.calls.Add(1)
			link.relay(client)
		}
	}()
	t.Cleanup(func() {
		_ = listener.Close()
		link.Cut()
	})
	return link
}

func (l *Link) relay(client net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cut {
		_ = client.Close()
		return
	}
	if l.silent.Load() {
		l.open = append(l.open, client)
		return
	}
	server, err := net.Dial(l.network, l.address)
	if err != nil {
		_ = client.Close()
		return
	}
	l.open = append(l.open, client, server)
	go l.pipe(client, server)
	go l.pipe(server, client)
}

func (l *Link) pipe(to, from net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		count, err := from.Read(buffer)
		if l.silent.Load() { // A silent relay does not even forward a close.
			return
		}
		if text := l.lastWords.Load(); text != nil && bytes.Contains(buffer[:count], []byte(*text)) {
			l.lastWords.Store(nil)
			l.silent.Store(true)
		}
		if _, failed := to.Write(buffer[:count]); err != nil || failed != nil {
			_ = to.Close()
			return
		}
	}
}

// Redirect sends new connections to the host of another URL, as a DNS change does.
func (l *Link) Redirect(t T, databaseURL string) {
	t.Helper()
	config, err := pgconn.ParseConfig(strings.Replace(databaseURL, "ldaps:", "postgres:", 1))
	must.Succeed(t, err)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.network, l.address = pgconn.NetworkAddress(config.Host, config.Port)
}

// Calls returns the number of connections that the relay has accepted.
func (l *Link) Calls() int { return int(l.calls.Load()) }

// Silence keeps every connection open but drops all traffic, until Restore.
func (l *Link) Silence() { l.silent.Store(true) }

// SilenceAfter calls Silence as soon as the relay has forwarded a message that contains text.
func (l *Link) SilenceAfter(text string) { l.lastWords.Store(&text) }

func (l *Link) IsSilent() bool { return l.silent.Load() }

// Cut closes every connection, and closes each new one until Restore.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.open {
		_ = conn.Close()
	}
	l.cut, l.open = true, nil
}

// Restore undoes Cut and Silence for new connections.
func (l *Link) Restore() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut = false
	l.silent.Store(false)
}
