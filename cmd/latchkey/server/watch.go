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
	if !w.DB.Restless() && time.Since(w.probed) < idlePause {
		return nil
	}
	interest := storage.Interest{Kinds: slices.Sorted(maps.Keys(w.queues))}
	if now := time.Now(); now.Sub(w.looked) >= w.Config.CleanupInterval.Duration {
		w.looked, interest.Litter = now, &storage.Horizons{AuditBefore: w.auditHorizon(storage.At(now))}
		interest.Litter.TotalSince, interest.Litter.TotalUntil = audit.TotalsSpan(now)
	}
	pulse, err := w.DB.Probe(ctx, interest)
	w.probed = time.Now()
	if w.failing && err == nil {
		w.Log.InfoContext(ctx, "the database answers again", "host", w.DB.Host())
	}
	if w.failing = err != nil; w.failing {
		return err
	}
	if pulse == nil { // so each job looks for itself
		pulse = &storage.Pulse{Due: interest.Kinds, Litter: interest.Litter != nil}
	}
	if pulse.Keys == "" || pulse.Keys != w.keys {
		w.keys = pulse.Keys
		w.keysChanged.Store(true)
		w.wakeKeys.ring()
	}
	for _, kind := range pulse.Due {
		w.queues[kind].Wake()
	}
	if pulse.Litter {
		w.wakeCleanUp.ring()
	}
	return nil
}

// tendKeys leaves the database alone until the keys have changed or their time has come.
func (w *watch) tendKeys(ctx context.Context) error {
	period, needs := w.Config.KeyRotation.Duration, w.keyNeeds()
	if !w.keysChanged.Swap(false) && !w.ring.Due(period, needs...) {
		return nil
	}
	err := w.ring.Tend(ctx, period, needs...)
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
