package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Ticket is the batched form of [Tickets.ByHash].
func (db *DB) Ticket(hash string) (*Ticket, error) { return orNotFound(db.batchers.tickets.Do(hash)) }

func (db *DB) readTickets(hashes []string) ([]*Ticket, error) {
	tickets, err := prepared(context.Background(), db.Handle, "tickets", func(ticket *Ticket) *bun.SelectQuery {
		return db.reader.NewSelect().Model(ticket).Where(db.inList("hash", "$1")).Where(notExpired)
	}, listArg(db.Handle, hashes), int64(Now()))
	byHash := byKey(tickets, func(ticket *Ticket) string { return ticket.Hash })
	return mapSlice(hashes, func(hash string) *Ticket { return copyOf(byHash[hash]) }), err
}
