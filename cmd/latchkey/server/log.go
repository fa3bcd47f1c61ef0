package server

import (
	"log/slog"
	"os"

	"golang.org/x/term"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/internal/platform/caller"
)

// NewLogger logs to standard error: text for a person, JSON for a collector.
func NewLogger(cfg *config.Config) *slog.Logger {
	options := &slog.HandlerOptions{Level: cfg.LogLevel}
	var handler slog.Handler = slog.NewJSONHandler(os.Stderr, options)
	if cfg.LogFormat == "text" || cfg.LogFormat == "auto" && term.IsTerminal(int(os.Stderr.Fd())) {
		handler = slog.NewTextHandler(os.Stderr, options)
	}
	return slog.New(caller.LogHandler{Handler: handler})
}
