package outbox

import (
	"cmp"
	"context"
	"slices"

	"github.com/latchkey/latchkey/storage"
)

const pageSize = 64

// step reads one page of due messages, starts those that have a slot, and moves the
// cursor. It seeks past a destination that is busy, so its backlog is never read.
func (d *dispatcher[Message]) step(ctx context.Context) error {
	if d.cursor == "" {
		d.stale = false
	}
	page, err := d.DB.Outbox().Due(ctx, d.Kind, d.cursor, pageSize)
	if err != nil {
		return err
	}
	var last string
	full := len(page) == pageSize
	if full {
		last = page[pageSize-1].Destination
	}
	if err := d.address(ctx, page); err != nil {
		return err
	}
	chosen := d.choose(page)
	switch {
	case d.slots.free == 0: // The next free slot goes to the next group, so that all take turns.
		d.cursor = afterGroup(chosen[len(chosen)-1].Destination)
	case !full:
		d.cursor = ""
	case last != "" && !d.slots.groupHasRoom(last):
		d.cursor = afterGroup(last)
	default:
		d.cursor = after(last)
	}
	return d.start(ctx, chosen)
}

// address fills in the destinations of messages that an older release queued.
func (d *dispatcher[Message]) address(ctx context.Context, page []*storage.OutboxMessage) error {
	bare := slices.DeleteFunc(slices.Clone(page), func(p *storage.OutboxMessage) bool { return p.Destination != "" })
	if len(bare) == 0 {
		return nil
	}
	d.stale = d.stale || len(bare) == pageSize // more may follow
	return d.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		for _, row := range bare {
			message, _ := d.open(row) // Its try reports a message that does not open.
			row.Destination = message.Destination().key(d.Vault)
			if err := tx.Outbox().SaveDestination(ctx, row); err != nil {
				return err
			}
		}
		return nil
	})
}

// choose reserves slots. Within a group, what has failed least goes first.
func (d *dispatcher[Message]) choose(page []*storage.OutboxMessage) (chosen []*storage.OutboxMessage) {
	slices.SortStableFunc(page, func(a, b *storage.OutboxMessage) int {
		return cmp.Or(cmp.Compare(groupOf(a.Destination), groupOf(b.Destination)), cmp.Compare(a.Tries, b.Tries))
	})
	for _, row := range page {
		if d.slots.take(row.Destination) {
			chosen = append(chosen, row)
		}
	}
	return chosen
}

// start leases the chosen messages and tries them. It frees the slots of those that it does not get.
func (d *dispatcher[Message]) start(ctx context.Context, chosen []*storage.OutboxMessage) error {
	if len(chosen) == 0 {
		return nil
	}
	ids := make([]string, len(chosen))
	for i, row := range chosen {
		ids[i] = row.ID
	}
	leased, err := d.DB.Outbox().Lease(ctx, ids, storage.Now().Add(lease))
	for _, row := range chosen {
		i := slices.IndexFunc(leased, func(p *storage.OutboxMessage) bool { return p.ID == row.ID })
		if err != nil || i < 0 {
			d.slots.release(row.Destination)
			continue
		}
		row.Tries = leased[i].Tries
		d.underWay++
		go func() { d.finished <- d.try(ctx, row) }()
	}
	return err
}
