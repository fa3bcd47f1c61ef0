package server

import (
	"bytes"
	"context"
	"log/slog"
	"os"

	"golang.org/x/term"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/internal/platform/caller"
)

// NewLogger logs to standard error. By default it writes text to a terminal, and JSON otherwise.
func NewLogger(cfg *config.Config) *slog.Logger {
	options := &slog.HandlerOptions{Level: cfg.LogLevel}
	var handler slog.Handler = slog.NewJSONHandler(os.Stderr, options)
	if cfg.LogFormat == "text" || cfg.LogFormat == "auto" && term.IsTerminal(int(os.Stderr.Fd())) {
		handler = slog.NewTextHandler(os.Stderr, options)
	}
	return slog.New(caller.LogHandler{Handler: handler})
}

// serverLog passes an http.Server's error log to slog.
type serverLog struct{ *slog.Logger }

func (l serverLog) Write(line []byte) (int, error) {
	level := slog.LevelWarn
	// Every port scan and TCP health check causes a handshake error.
	if bytes.HasPrefix(line, []byte("http: TLS handshake error")) {
		level = slog.LevelDebug
	}
	l.Log(context.Background(), level, string(bytes.TrimSpace(line)))
	return len(line), nil
}
