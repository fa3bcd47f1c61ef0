package server

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
)

const (
	headerTimeout  = 10 * time.Second
	readTimeout    = 20 * time.Second
	writeTimeout   = time.Minute
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 32 << 10

	// drainTime is how long shutdown keeps serving with "Connection: close", so that busy clients disconnect.
	drainTime = 250 * time.Millisecond
	// firstRequestWait is how long shutdown waits for an accepted connection to send its first request.
	firstRequestWait = 2 * time.Second
	shutdownTimeout  = 25 * time.Second
)

func listen(ctx context.Context, setting string, address config.Address) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", string(address))
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %s (%w): free that port, or set %s to another address", address,
			failed.Err, setting)
	}
	return listener, err
}

// serve handles requests until ctx ends, then finishes the requests in flight.
func (s *services) serve(ctx context.Context, listener net.Listener, router http.Handler) error {
	var draining atomic.Bool
	connections := newConnTracker(int(s.Config.MaxConnections))
	useHSTS := canUseHSTS(s.site.Issuer)
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if draining.Load() {
				w.Header().Set("Connection", "close")
			}
			if useHSTS && r.TLS != nil {
				w.Header().Set("Strict-Transport-Security", "max-age=31536000")
			}
			router.ServeHTTP(w, r)
		}),
		ConnState: connections.track, ErrorLog: log.New(serverLog{s.Log}, "", 0),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: readTimeout, WriteTimeout: writeTimeout,
		IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(listener) }()
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}

	// Drain first, because Shutdown would close a connection whose request has been sent but not yet read.
	draining.Store(true)
	await(drainTime, func() bool { count, _ := connections.count(); return count == 0 })
	_ = listener.Close()
	if err := <-stopped; !errors.Is(err, net.ErrClosed) {
		s.Log.WarnContext(ctx, "the listener failed while stopping", "error", err)
	}
	await(firstRequestWait, func() bool { _, unread := connections.count(); return unread == 0 })

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return errors.Join(fmt.Errorf("requests were still running after %s", shutdownTimeout), server.Close())
	}
	return nil
}

func await(limit time.Duration, done func() bool) {
	for deadline := time.Now().Add(limit); !done() && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
}
