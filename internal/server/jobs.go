package server

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// job is work that every replica repeats.
type job struct {
	name  string
	every time.Duration
	run   func(context.Context) error
}

func (s *services) jobs() []job {
	return []job{
		{"cleanup", s.Config.CleanupInterval.Duration, func(ctx context.Context) error { return s.DB.Sweep(ctx, storage.Now()) }},
		// An idle replica must still publish the keys that others made.
		{"keys", storage.CacheLife, func(ctx context.Context) error {
			_, err := s.ring.Current(ctx)
			return err
		}},
	}
}

// repeat runs a job until ctx ends. Of a row of failures it logs the first.
func (s *services) repeat(ctx context.Context, j job) {
	failures := s.Metrics.JobFailures.WithLabelValues(j.name)
	ticker := time.NewTicker(j.every)
	defer ticker.Stop()
	for failing := false; ; {
		err := j.run(ctx)
		if err != nil && ctx.Err() == nil {
			failures.Inc()
			if !failing {
				s.Log.ErrorContext(ctx, "a background job failed and will be retried", "task", j.name, "error", err)
			}
		}
		failing = err != nil
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}
