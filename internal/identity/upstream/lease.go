package upstream

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/storage"
)

const (
	// leaseTTL is a little longer than a recheck can take, so a lease expires only if its replica has crashed.
	leaseTTL = requestTimeout + 7*time.Second
	// leaseWait is how long a replica waits for another replica's recheck.
	leaseWait = 12 * time.Second
	// The pause between two reads of a leased row triples each time, so the whole wait costs seven reads.
	firstLeasePoll, maxLeasePoll = 50 * time.Millisecond, 4 * time.Second
)

// lease takes exclusive use of an upstream session, because a refresh may rotate the provider's tokens. If another
// replica has the lease, its result counts: lease then returns nil if that recheck succeeds, and an outage if it fails.
func (s *Service) lease(
	ctx context.Context, up *Upstream, read *storage.UpstreamSession,
) (*storage.UpstreamSession, error) {
	deadline := time.Now().Add(leaseWait)
	// awaited identifies the other replica's lease by its expiry.
	var awaited storage.Timestamp
	for row, pause := read, firstLeasePoll; row.CheckedAt == read.CheckedAt; pause = min(3*pause, maxLeasePoll) {
		switch {
		case awaited != 0 && row.LeasedUntil != awaited, time.Now().After(deadline):
			return nil, unavailable(up)
		case row.LeasedUntil > storage.Now():
			awaited = row.LeasedUntil
		default:
			leased, err := s.DB.UpstreamSessions().Lease(ctx, row, storage.Now().Add(leaseTTL))
			if leased != nil || err != nil {
				return leased, err
			}
		}
		time.Sleep(min(pause, time.Until(deadline)))
		var err error
		if row, err = s.DB.UpstreamSessions().ByID(ctx, read.ID); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// Stop waits for the rechecks that hold a lease, and refuses new ones. Such a recheck may outlive its request, and a
// token that the provider has just rotated would be lost if the process ended first.
func (s *Service) Stop() { s.leasing.Lock() }
