package harness

import (
	"io"
	"net"
	"net/url"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// Link is the network between a site's servers and its Postgres, which a test can cut.
type Link struct {
	network, address string

	mu   sync.Mutex
	cut  bool
	open []net.Conn
}

// Link routes the site's later processes through a relay on loopback.
// [Site.SQL] keeps its direct connection.
func (s *Site) Link(t testing.TB) *Link {
	t.Helper()
	config, err := pgconn.ParseConfig(s.DB.URL)
	must(t, err)
	relayed, err := url.Parse(s.DB.URL)
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	link := new(Link)
	link.network, link.address = pgconn.NetworkAddress(config.Host, config.Port)

	// These parameters would win over the URL's host.
	query := relayed.Query()
	query.Del("host")
	query.Del("port")
	relayed.Host, relayed.RawQuery = listener.Addr().String(), query.Encode()
	s.Env["DATABASE_URL"] = relayed.String()

	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			link.relay(near)
		}
	}()
	t.Cleanup(func() {
		_ = listener.Close()
		link.Cut()
	})
	return link
}

func (l *Link) relay(near net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cut {
		_ = near.Close()
		return
	}
	far, err := net.Dial(l.network, l.address)
	if err != nil {
		_ = near.Close()
		return
	}
	l.open = append(l.open, near, far)
	go pipe(near, far)
	go pipe(far, near)
}

func pipe(to, from net.Conn) {
	_, _ = io.Copy(to, from) // Either side may hang up.
	_ = to.Close()
}

// Cut drops every connection, and each new one until Restore.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.open {
		_ = conn.Close()
	}
	l.cut, l.open = true, nil
}

// Restore lets connections through again.
func (l *Link) Restore() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut = false
}
