package server

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// idlePause is the least time between two probes of an idle replica. With one
// tick added, it must stay under the time that keys have to reach the JWKS.
const idlePause = time.Second

// watch is all that an idle replica asks of the database: one statement, which
// shows that it answers and which of the other jobs has something to do.
type watch struct {
	*services
	queues map[string]queue

	// keysChanged stays set until the ring has been read again.
	keysChanged           atomic.Bool
	wakeKeys, wakeCleanUp alarm

	keys           string
	probed, looked time.Time
	failing        bool
}

func (w *watch) run(ctx context.Context) error {
	if !w.DB.Busy() && time.Since(w.probed) < idlePause {
		return nil
	}
	asked := storage.HeartbeatQuery{Kinds: slices.Sorted(maps.Keys(w.queues))}
	if now := time.Now(); now.Sub(w.looked) >= w.Config.CleanupInterval.Duration {
		w.looked, asked.CleanUp = now, &storage.Cutoffs{AuditBefore: w.auditCutoff(storage.At(now))}
		asked.CleanUp.TotalSince, asked.CleanUp.TotalUntil = audit.TotalsSpan(now)
	}
	heartbeat, err := w.DB.Probe(ctx, asked)
	w.probed = time.Now()
	if w.failing && err == nil {
		w.Log.InfoContext(ctx, "the database answers again", "host", w.DB.Host())
	}
	if w.failing = err != nil; w.failing {
		return err
	}
	if heartbeat == nil { // so each job looks for itself
		heartbeat = &storage.Heartbeat{Due: asked.Kinds, CleanUp: asked.CleanUp != nil}
	}
	if heartbeat.Keys == "" || heartbeat.Keys != w.keys {
		w.keys = heartbeat.Keys
		w.keysChanged.Store(true)
		w.wakeKeys.ring()
	}
	for _, kind := range heartbeat.Due {
		w.queues[kind].Wake()
	}
	if heartbeat.CleanUp {
		w.wakeCleanUp.ring()
	}
	return nil
}

// maintainKeys leaves the database alone until the keys have changed or their time has come.
func (w *watch) maintainKeys(ctx context.Context) error {
	period, needs := w.Config.KeyRotation.Duration, w.keyNeeds()
	if !w.keysChanged.Swap(false) && !w.ring.Due(period, needs...) {
		return nil
	}
	err := w.ring.Maintain(ctx, period, needs...)
	if err != nil {
		w.keysChanged.Store(true)
	}
	return err
}

// alarm starts a job early.
type alarm chan struct{}

func (a alarm) ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}
