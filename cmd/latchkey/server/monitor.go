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

// idleProbeInterval is the minimum time between two probes of an idle replica. This interval plus one tick must stay
// below the time that a new key is given to appear in every replica's JWKS.
const idleProbeInterval = time.Second

// monitor runs the heartbeat, the only query that an idle replica sends. The heartbeat shows that the database is up,
// and which of the other jobs have work to do.
type monitor struct {
	*services
	queues map[string]queue

	// keysChanged stays set until the ring has been read again.
	keysChanged           atomic.Bool
	wakeKeys, wakeCleanUp wakeSignal

	keys                        string
	lastProbe, lastCleanUpCheck time.Time
	failing                     bool
}

func (w *monitor) run(ctx context.Context) error {
	if !w.DB.Busy() && time.Since(w.lastProbe) < idleProbeInterval {
		return nil
	}
	query := storage.HeartbeatQuery{Kinds: slices.Sorted(maps.Keys(w.queues))}
	if now := time.Now(); now.Sub(w.lastCleanUpCheck) >= w.Config.CleanupInterval.Duration {
		w.lastCleanUpCheck, query.CleanUp = now, &storage.Cutoffs{AuditBefore: w.auditCutoff(storage.At(now))}
		query.CleanUp.TotalSince, query.CleanUp.TotalUntil = audit.TotalsRange(now)
	}
	heartbeat, err := w.DB.Probe(ctx, query)
	w.lastProbe = time.Now()
	if w.failing && err == nil {
		w.Log.InfoContext(ctx, "the database answers again", "host", w.DB.Host())
	}
	if w.failing = err != nil; w.failing {
		return err
	}
	if heartbeat == nil { // Without a result, wake every job to check for itself.
		heartbeat = &storage.Heartbeat{Due: query.Kinds, CleanUp: query.CleanUp != nil}
	}
	if heartbeat.Keys == "" || heartbeat.Keys != w.keys {
		w.keys = heartbeat.Keys
		w.keysChanged.Store(true)
		w.wakeKeys.notify()
	}
	for _, kind := range heartbeat.Due {
		w.queues[kind].Wake()
	}
	if heartbeat.CleanUp {
		w.wakeCleanUp.notify()
	}
	return nil
}

// maintainKeys queries the database only if the keys have changed or maintenance is due.
func (w *monitor) maintainKeys(ctx context.Context) error {
	period, needs := w.Config.KeyRotation.Duration, w.keyRequirements()
	if !w.keysChanged.Swap(false) && !w.ring.Due(period, needs...) {
		return nil
	}
	err := w.ring.Maintain(ctx, period, needs...)
	if err != nil {
		w.keysChanged.Store(true)
	}
	return err
}

// wakeSignal starts a job before its next tick.
type wakeSignal chan struct{}

func (a wakeSignal) notify() {
	select {
	case a <- struct{}{}:
	default:
	}
}
