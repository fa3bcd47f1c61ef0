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

	// drainTime is how long busy clients have to be told that their connection will close.
	drainTime = 250 * time.Millisecond
	// firstRequestWait is how long a connection accepted before the end has to send its request.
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

// serve answers requests until ctx ends, and then those that are on their way.
func (s *services) serve(ctx context.Context, listener net.Listener, router http.Handler) error {
	var leaving atomic.Bool
	open := newConnections(int(s.Config.MaxConnections))
	strict := ownsHost(s.site.Issuer)
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if leaving.Load() {
				w.Header().Set("Connection", "close")
			}
			if strict && r.TLS != nil {
				w.Header().Set("Strict-Transport-Security", "max-age=31536000")
			}
			router.ServeHTTP(w, r)
		}),
		ConnState: open.track, ErrorLog: log.New(serverLog{s.Log}, "", 0),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: readTimeout, WriteTimeout: writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
	}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(listener) }()
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}

	// Shutdown alone would close a connection whose request is sent but not yet read.
	leaving.Store(true)
	await(drainTime, func() bool { count, _ := open.count(); return count == 0 })
	_ = listener.Close()
	if err := <-stopped; !errors.Is(err, net.ErrClosed) {
		s.Log.WarnContext(ctx, "the listener failed while stopping", "error", err)
	}
	await(firstRequestWait, func() bool { _, unread := open.count(); return unread == 0 })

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
