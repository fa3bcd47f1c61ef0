package outbox

import (
	"cmp"
	"context"
	"slices"

	"github.com/latchkey/latchkey/storage"
)

const pageSize = 64

// dispatchPage reads one page of due messages, starts those that get a slot, and advances the cursor. The cursor skips
// the rest of a busy destination, so its backlog is never read.
func (d *dispatcher[Message]) dispatchPage(ctx context.Context) error {
	if d.cursor == "" {
		d.rescan = false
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
	if err := d.backfillDestinations(ctx, page); err != nil {
		return err
	}
	chosen := d.reserveSlots(page)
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

// backfillDestinations sets the destination of messages that an older release queued without one.
func (d *dispatcher[Message]) backfillDestinations(ctx context.Context, page []*storage.OutboxMessage) error {
	missing := slices.DeleteFunc(slices.Clone(page), func(m *storage.OutboxMessage) bool { return m.Destination != "" })
	if len(missing) == 0 {
		return nil
	}
	d.rescan = d.rescan || len(missing) == pageSize // The next page may have more.
	return d.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		for _, row := range missing {
			message, _ := d.open(row) // If the message does not open, its delivery attempt reports the error.
			row.Destination = message.Destination().key(d.Vault)
			if err := tx.Outbox().SaveDestination(ctx, row); err != nil {
				return err
			}
		}
		return nil
	})
}

// reserveSlots returns the messages that got a slot. Within a group, those with the fewest attempts go first.
func (d *dispatcher[Message]) reserveSlots(page []*storage.OutboxMessage) (chosen []*storage.OutboxMessage) {
	slices.SortStableFunc(page, func(a, b *storage.OutboxMessage) int {
		return cmp.Or(cmp.Compare(groupOf(a.Destination), groupOf(b.Destination)), cmp.Compare(a.Tries, b.Tries))
	})
	for _, row := range page {
		if d.slots.acquire(row.Destination) {
			chosen = append(chosen, row)
		}
	}
	return chosen
}

// start leases the chosen messages and starts delivering them. It frees the slot of any message that it cannot lease.
func (d *dispatcher[Message]) start(ctx context.Context, chosen []*storage.OutboxMessage) error {
	if len(chosen) == 0 {
		return nil
	}
	ids := make([]string, len(chosen))
	for i, row := range chosen {
		ids[i] = row.ID
	}
	leased, err := d.DB.Outbox().Lease(ctx, ids, storage.Now().Add(leaseDuration))
	for _, row := range chosen {
		i := slices.IndexFunc(leased, func(m *storage.OutboxMessage) bool { return m.ID == row.ID })
		if err != nil || i < 0 {
			d.slots.release(row.Destination)
			continue
		}
		row.Tries = leased[i].Tries
		d.inFlight++
		go func() { d.finished <- d.attempt(ctx, row) }()
	}
	return err
}
