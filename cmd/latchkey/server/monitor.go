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

func (m *monitor) run(ctx context.Context) error {
	if !m.DB.Busy() && time.Since(m.lastProbe) < idleProbeInterval {
		return nil
	}
	query := storage.HeartbeatQuery{Kinds: slices.Sorted(maps.Keys(m.queues))}
	if now := time.Now(); now.Sub(m.lastCleanUpCheck) >= m.Config.CleanupInterval.Duration {
		m.lastCleanUpCheck, query.CleanUp = now, &storage.Cutoffs{AuditBefore: m.auditCutoff(storage.At(now))}
		query.CleanUp.TotalSince, query.CleanUp.TotalUntil = audit.TotalsRange(now)
	}
	heartbeat, err := m.DB.Probe(ctx, query)
	m.lastProbe = time.Now()
	if m.failing && err == nil {
		m.Log.InfoContext(ctx, "the database answers again", "host", m.DB.Host())
	}
	if m.failing = err != nil; m.failing {
		return err
	}
	if heartbeat == nil { // Without a result, wake every job to check for itself.
		heartbeat = &storage.Heartbeat{Due: query.Kinds, CleanUp: query.CleanUp != nil}
	}
	if heartbeat.Keys == "" || heartbeat.Keys != m.keys {
		m.keys = heartbeat.Keys
		m.keysChanged.Store(true)
		m.wakeKeys.notify()
	}
	for _, kind := range heartbeat.Due {
		m.queues[kind].Wake()
	}
	if heartbeat.CleanUp {
		m.wakeCleanUp.notify()
	}
	return nil
}

// maintainKeys queries the database only if the keys have changed or maintenance is due.
func (m *monitor) maintainKeys(ctx context.Context) error {
	period, requirements := m.Config.KeyRotation.Duration, m.keyRequirements()
	if !m.keysChanged.Swap(false) && !m.ring.Due(period, requirements...) {
		return nil
	}
	err := m.ring.Maintain(ctx, period, requirements...)
	if err != nil {
		m.keysChanged.Store(true)
	}
	return err
}

// wakeSignal starts a job before its next tick.
type wakeSignal chan struct{}

func (w wakeSignal) notify() {
	select {
	case w <- struct{}{}:
	default:
	}
}
