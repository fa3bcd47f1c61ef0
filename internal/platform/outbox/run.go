package outbox

import (
	"context"
	"time"
)

const databaseRetryDelay = time.Second

// dispatcher is the state of Run. Only its goroutine queries the outbox table, so a queue uses one connection however
// many attempts are in flight.
type dispatcher[Message Addressed] struct {
	*Queue[Message]
	slots    *slots
	finished chan outcome
	// unrecorded outcomes keep their slots, which limits their number during a database outage.
	unrecorded []outcome
	inFlight   int
	// A scan visits the destinations in order, one page at a time. cursor is where the next page starts, and is empty
	// between scans. rescan is true if another scan is needed.
	cursor string
	rescan bool
}

// Run delivers messages until ctx ends, and then releases the leases of the messages in flight. It queries the database
// only when Wake is called or an attempt ends.
func (q *Queue[Message]) Run(ctx context.Context) {
	d := &dispatcher[Message]{Queue: q, slots: newSlots(q.Limits)}
	d.finished = make(chan outcome, d.slots.free)
	failures := q.Metrics.JobFailures.WithLabelValues(q.Kind)
	for failing := false; d.await(ctx); {
		err := d.flushOutcomes(ctx)
		if err == nil && d.hasWork() {
			err = d.dispatchPage(ctx)
		}
		if err != nil && ctx.Err() == nil {
			failures.Inc()
			if !failing {
				q.Log.ErrorContext(ctx, "a background job failed and will be retried", "task", q.Kind, "error", err)
			}
			d.rescan = true
			select {
			case <-time.After(databaseRetryDelay):
			case <-ctx.Done():
			}
		}
		failing = err != nil
	}
	for d.inFlight > 0 {
		d.collect(<-d.finished)
	}
	if err := d.flushOutcomes(context.WithoutCancel(ctx)); err != nil {
		q.Log.WarnContext(ctx, "messages could not be handed back, and wait out their lease", "kind", q.Kind,
			"error", err)
	}
}

func (d *dispatcher[Message]) hasWork() bool { return (d.rescan || d.cursor != "") && d.slots.free > 0 }

// await blocks until there is work to do. It returns false when ctx has ended.
func (d *dispatcher[Message]) await(ctx context.Context) bool {
	if !d.hasWork() && len(d.unrecorded) == 0 {
		select {
		case <-d.wakeUps():
			d.rescan = true
		case o := <-d.finished:
			d.collect(o)
		case <-ctx.Done():
		}
	}
	for len(d.finished) > 0 {
		d.collect(<-d.finished)
	}
	return ctx.Err() == nil
}

func (d *dispatcher[Message]) collect(o outcome) {
	d.inFlight--
	d.unrecorded = append(d.unrecorded, o)
}

// flushOutcomes stores the outcomes of finished attempts, and frees their slots.
func (d *dispatcher[Message]) flushOutcomes(ctx context.Context) error {
	if err := d.record(ctx, d.unrecorded); err != nil {
		return err
	}
	for _, o := range d.unrecorded {
		d.slots.release(o.row.Destination)
		d.rescan = true
	}
	d.unrecorded = nil
	return nil
}
