package postgres

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/latchkey/latchkey/storage/dberr"
)

// dialDelay is how long one host or IP address is tried alone before the next one is tried in parallel.
const dialDelay = 250 * time.Millisecond

// promotionWait is how long a starting process waits for a primary if it finds only standbys.
const promotionWait = 15 * time.Second

var errReadOnly = errors.New("it is a standby, or read-only")

// hosts holds the hosts of a URL. All connections go to the current host. An unresponsive host therefore delays no
// connection, and a former primary that comes back receives none.
type hosts struct {
	all     []*host
	current atomic.Pointer[host]
}

type host struct {
	// config names only this host.
	config *pgx.ConnConfig
	// mode is one of the constants below. It is modeDirect until the host is known to be a pooler.
	mode atomic.Int32
	// address is the IP address that last accepted a connection. It is tried first if the name has several.
	address atomic.Pointer[string]
}

const (
	modeDirect int32 = iota
	// modePooler assigns a server connection for each transaction, so each transaction must apply the settings.
	modePooler
	// modeStrictPooler is a pooler that also rejects the search path in the URL.
	modeStrictPooler
)

func (h *host) isPooler() bool { return h.mode.Load() != modeDirect }

func newHosts(config *pgx.ConnConfig, pooled bool) *hosts {
	h := new(hosts)
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	var last *pgx.ConnConfig
	for _, fallback := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		if last != nil && last.Host == fallback.Host && last.Port == fallback.Port { // same host, other TLS mode
			last.Fallbacks = append(last.Fallbacks, fallback)
			continue
		}
		last = config.Copy()
		last.Host, last.Port, last.TLSConfig, last.Fallbacks = fallback.Host, fallback.Port, fallback.TLSConfig, nil
		next := &host{config: last}
		if pooled {
			next.mode.Store(modePooler)
		}
		h.all = append(h.all, next)
	}
	h.current.Store(h.all[0])
	return h
}

// findPrimary makes the first host that accepts writes the current host.
func (h *hosts) findPrimary(ctx context.Context) error {
	found, err := dialFirst(ctx, toFront(h.all, h.current.Load()),
		func(ctx context.Context, candidate *host) (*conn, error) {
			return candidate.dial(ctx, sessionConfig{})
		})
	if err != nil {
		return err
	}
	h.current.Store(found.host)
	_ = found.Close()
	return nil
}

// awaitPrimary repeats findPrimary while it finds a standby, because a process may start in the middle of a failover.
func (h *hosts) awaitPrimary(ctx context.Context, log *slog.Logger) error {
	deadline := time.Now().Add(promotionWait)
	err := h.findPrimary(ctx)
	if errors.Is(err, errReadOnly) {
		log.WarnContext(ctx, "waiting for a Postgres that takes writes",
			"error", err, "at_most", promotionWait.String())
	}
	for errors.Is(err, errReadOnly) && time.Now().Before(deadline) && Sleep(ctx, dialDelay) {
		err = h.findPrimary(ctx)
	}
	return dberr.Translate(err)
}

func (h *host) String() string {
	_, address := pgconn.NetworkAddress(h.config.Host, h.config.Port)
	return address
}

// dial connects to the first of the host's IP addresses that accepts writes.
func (h *host) dial(ctx context.Context, s sessionConfig) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, h.config.ConnectTimeout)
	defer cancel()
	addresses := []string{h.config.Host}
	if network, _ := pgconn.NetworkAddress(h.config.Host, h.config.Port); network != "unix" {
		var err error
		if addresses, err = h.config.LookupFunc(ctx, h.config.Host); err != nil {
			return nil, &dberr.DialError{Target: h.String(), Err: err}
		}
	}
	if last := h.address.Load(); last != nil {
		addresses = toFront(addresses, *last)
	}
	return dialFirst(ctx, addresses, func(ctx context.Context, address string) (*conn, error) {
		opened, err := h.connect(ctx, address, s)
		if err != nil {
			_, target := pgconn.NetworkAddress(address, h.config.Port)
			if address != h.config.Host {
				target = h.config.Host + " (" + target + ")"
			}
			return nil, &dberr.DialError{Target: target, Err: err}
		}
		h.address.Store(&address)
		return opened, nil
	})
}

// dialFirst returns the first connection that succeeds. It starts the next candidate when an attempt fails, or after
// dialDelay.
func dialFirst[T any](
	ctx context.Context, candidates []T, dial func(context.Context, T) (*conn, error),
) (*conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		conn *conn
		err  error
	}
	outcomes, finished := make(chan outcome), make(chan struct{})
	defer close(finished)
	var failures dberr.DialErrors
	for started := 0; len(failures) < len(candidates); {
		var next <-chan time.Time
		if started < len(candidates) {
			go func(candidate T) {
				opened, err := dial(ctx, candidate)
				select {
				case outcomes <- outcome{opened, err}:
				case <-finished:
					if err == nil {
						_ = opened.Close()
					}
				}
			}(candidates[started])
			started, next = started+1, time.After(dialDelay)
		}
		select {
		case <-next:
		case result := <-outcomes:
			if result.err == nil {
				return result.conn, nil
			}
			failures = append(failures, result.err)
		}
	}
	return nil, failures
}

// toFront returns the list with the item moved to the front, if the list contains it. It does not modify its argument.
func toFront[T comparable](list []T, item T) []T {
	at := slices.Index(list, item)
	if at <= 0 {
		return list
	}
	return slices.Concat(list[at:at+1], list[:at], list[at+1:])
}

// Sleep waits between two retries. It reports false if ctx ended first.
func Sleep(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}
