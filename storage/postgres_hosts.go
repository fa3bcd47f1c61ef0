package storage

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// headStart is how long a host or an address is tried alone before the next joins in.
const headStart = 250 * time.Millisecond

// hosts is the hosts of a URL. All connections go to one of them, so a silent
// one costs them nothing, and a former primary that wakes up gets none.
type hosts struct {
	all     []*host
	current atomic.Pointer[host]
}

type host struct {
	// config names this host alone.
	config *pgx.ConnConfig
	// route is what the host has turned out to be.
	route atomic.Int32
	// address is the one that answered last, where the name has several.
	address atomic.Pointer[string]
}

func newHosts(config *pgx.ConnConfig, pooled bool) *hosts {
	h := new(hosts)
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	var last *pgx.ConnConfig
	for _, way := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		if last != nil && last.Host == way.Host && last.Port == way.Port { // with TLS, and without
			last.Fallbacks = append(last.Fallbacks, way)
			continue
		}
		last = config.Copy()
		last.Host, last.Port, last.TLSConfig, last.Fallbacks = way.Host, way.Port, way.TLSConfig, nil
		next := &host{config: last}
		if pooled {
			next.route.Store(routePooler)
		}
		h.all = append(h.all, next)
	}
	h.current.Store(h.all[0])
	return h
}

// search makes the first host that takes writes the current one.
func (h *hosts) search(ctx context.Context) error {
	found, err := race(ctx, toFront(h.all, h.current.Load()),
		func(ctx context.Context, candidate *host) (*conn, error) {
			return candidate.dial(ctx, session{})
		})
	if err != nil {
		return err
	}
	h.current.Store(found.host)
	_ = found.Close()
	return nil
}

// await is search for a process that starts, perhaps in the middle of a failover.
func (h *hosts) await(ctx context.Context, log *slog.Logger) error {
	deadline := time.Now().Add(promotionWait)
	err := h.search(ctx)
	if errors.Is(err, errReadOnly) {
		log.WarnContext(ctx, "waiting for a Postgres that takes writes", "error", err, "at_most",
			promotionWait.String())
	}
	for errors.Is(err, errReadOnly) && time.Now().Before(deadline) && pause(ctx, headStart) {
		err = h.search(ctx)
	}
	return translate(err)
}

func (h *host) String() string {
	_, address := pgconn.NetworkAddress(h.config.Host, h.config.Port)
	return address
}

// dial connects to whichever of the host's addresses takes writes.
func (h *host) dial(ctx context.Context, s session) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, h.config.ConnectTimeout)
	defer cancel()
	addresses := []string{h.config.Host}
	if network, _ := pgconn.NetworkAddress(h.config.Host, h.config.Port); network != "unix" {
		var err error
		if addresses, err = h.config.LookupFunc(ctx, h.config.Host); err != nil {
			return nil, &dialError{h.String(), err}
		}
	}
	if last := h.address.Load(); last != nil {
		addresses = toFront(addresses, *last)
	}
	return race(ctx, addresses, func(ctx context.Context, address string) (*conn, error) {
		made, err := h.connect(ctx, address, s)
		if err != nil {
			_, place := pgconn.NetworkAddress(address, h.config.Port)
			if address != h.config.Host {
				place = h.config.Host + " (" + place + ")"
			}
			return nil, &dialError{place, err}
		}
		h.address.Store(&address)
		return made, nil
	})
}

// race returns the first connection that succeeds. Each candidate starts when
// the one before has failed or had its head start.
func race[T any](ctx context.Context, candidates []T, dial func(context.Context, T) (*conn, error)) (*conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		conn *conn
		err  error
	}
	outcomes, over := make(chan outcome), make(chan struct{})
	defer close(over)
	var failures dialErrors
	for started := 0; len(failures) < len(candidates); {
		var next <-chan time.Time
		if started < len(candidates) {
			go func(candidate T) {
				made, err := dial(ctx, candidate)
				select {
				case outcomes <- outcome{made, err}:
				case <-over:
					if err == nil {
						_ = made.Close()
					}
				}
			}(candidates[started])
			started, next = started+1, time.After(headStart)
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

// toFront returns the list with the item first, if it has it. The list is not changed.
func toFront[T comparable](list []T, item T) []T {
	at := slices.Index(list, item)
	if at <= 0 {
		return list
	}
	return slices.Concat(list[at:at+1], list[:at], list[at+1:])
}

// pause sleeps, and reports false if ctx ended first.
func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}
