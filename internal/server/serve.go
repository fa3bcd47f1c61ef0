package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/latchkey/latchkey/handlers/system"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/config"
)

const (
	headerTimeout   = 10 * time.Second
	readTimeout     = 20 * time.Second
	writeTimeout    = time.Minute
	idleTimeout     = 2 * time.Minute
	shutdownTimeout = 25 * time.Second
	maxHeaderBytes  = 32 << 10
)

// Serve runs the server until ctx ends, then lets requests in flight finish.
// It prints to out where it listens and what to try next.
func Serve(ctx context.Context, cfg *config.Config, version string, out io.Writer) (err error) {
	log := NewLogger(cfg)
	for _, warning := range cfg.Warnings {
		log.WarnContext(ctx, warning)
	}
	listener, err := listen(ctx, "LATCHKEY_ADDR", cfg.Addr)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	cfg.Listening(listener.Addr())
	var metricsListener net.Listener
	if cfg.MetricsAddr != "" {
		if metricsListener, err = listen(ctx, "LATCHKEY_METRICS_ADDR", cfg.MetricsAddr); err != nil {
			return err
		}
		defer func() { _ = metricsListener.Close() }()
	}

	core, err := Open(ctx, cfg, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, core.Close()) }()
	s, err := newServices(ctx, core, version)
	if err != nil {
		return err
	}
	if err := s.printBanner(ctx, out, listener, metricsListener); err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.serve(ctx, listener, s.surfaces(ctx.Done())) })
	if metricsListener != nil {
		group.Go(func() error { return s.serve(ctx, metricsListener, []web.Surface{system.Metrics(s.Metrics.Registry)}) })
	}
	for _, j := range s.jobs() {
		group.Go(func() error {
			s.repeat(ctx, j)
			return nil
		})
	}
	err = group.Wait()
	log.Info("stopped")
	return err
}

func listen(ctx context.Context, setting string, address config.Address) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", string(address))
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %s (%w): free that port, or set %s to another address", address, failed.Err, setting)
	}
	return listener, err
}

func (s *services) serve(ctx context.Context, listener net.Listener, surfaces []web.Surface) error {
	server := &http.Server{
		Handler: s.router(surfaces), ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return errors.Join(fmt.Errorf("requests were still running after %s", shutdownTimeout), server.Close())
	}
	return nil
}
