package outbox

import (
	"context"
	"time"
)

// databasePause is how long Run waits after a statement has failed.
const databasePause = time.Second

// dispatcher is the state of Run. It alone talks to the database, so a queue
// uses one connection however many tries are under way.
type dispatcher[Message Addressed] struct {
	*Queue[Message]
	slots    *slots
	finished chan outcome
	// unrecorded outcomes keep their slots, which bounds them during an outage.
	unrecorded []outcome
	underWay   int
	// A lap visits the destinations in order. cursor is where the next step of it
	// starts, and empty between laps; stale says that another lap is needed.
	cursor string
	stale  bool
}

// Run delivers messages until ctx ends, and then hands back those under way. It looks
// for due messages when it is woken and when a try ends, and otherwise sends no statement.
func (q *Queue[Message]) Run(ctx context.Context) {
	d := &dispatcher[Message]{Queue: q, slots: newSlots(q.Limits)}
	d.finished = make(chan outcome, d.slots.free)
	failures := q.Metrics.JobFailures.WithLabelValues(q.Kind)
	for failing := false; d.await(ctx); {
		err := d.settle(ctx)
		if err == nil && d.hasWork() {
			err = d.step(ctx)
		}
		if err != nil && ctx.Err() == nil {
			failures.Inc()
			if !failing {
				q.Log.ErrorContext(ctx, "a background job failed and will be retried", "task", q.Kind, "error", err)
			}
			d.stale = true
			select {
			case <-time.After(databasePause):
			case <-ctx.Done():
			}
		}
		failing = err != nil
	}
	for d.underWay > 0 {
		d.collect(<-d.finished)
	}
	if err := d.settle(context.WithoutCancel(ctx)); err != nil {
		q.Log.WarnContext(ctx, "messages could not be handed back, and wait out their lease", "kind", q.Kind,
			"error", err)
	}
}

func (d *dispatcher[Message]) hasWork() bool { return (d.stale || d.cursor != "") && d.slots.free > 0 }

// await returns true once there is something to do, and false when ctx has ended.
func (d *dispatcher[Message]) await(ctx context.Context) bool {
	if !d.hasWork() && len(d.unrecorded) == 0 {
		select {
		case <-d.wakeUps():
			d.stale = true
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
	d.underWay--
	d.unrecorded = append(d.unrecorded, o)
}

// settle records the tries that have ended, and frees their slots.
func (d *dispatcher[Message]) settle(ctx context.Context) error {
	if err := d.record(ctx, d.unrecorded); err != nil {
		return err
	}
	for _, o := range d.unrecorded {
		d.slots.release(o.row.Destination)
		d.stale = true
	}
	d.unrecorded = nil
	return nil
}
