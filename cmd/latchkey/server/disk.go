package server

import (
	"context"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// ready returns an error if a load balancer should send this server no requests. A disk fault under Postgres does not
// count: all replicas share it, so the load balancer would remove them all, and token checks would stop too.
func (s *services) ready(ctx context.Context) error {
	if fault := s.DB.DiskFault(); fault != nil && s.Config.OnSQLite() {
		return refusal.New(refusal.Unavailable, "The server cannot write: "+fault.Cause)
	}
	return s.DB.Ping(ctx)
}

// diskMonitor reports a disk fault that a statement has met, and then checks the disk until the fault is over. It
// cannot leave that to requests, because a server that is not ready gets none. Without a fault it sends no statement.
type diskMonitor struct {
	*services
	reported bool
}

func (m *diskMonitor) run(ctx context.Context) error {
	fault := m.DB.DiskFault()
	if fault == nil {
		return nil
	}
	if !m.reported { // Requests do not log disk errors, so even a fault that is already over must be returned once.
		m.reported = true
		return fault
	}
	if err := m.DB.CheckDisk(ctx); err != nil {
		return err
	}
	m.reported = false
	m.Log.InfoContext(ctx, "the database's disk accepts writes again")
	return nil
}
