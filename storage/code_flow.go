package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// The reads of the code flow, which concurrent requests share. Each caller gets a row of its own.

// SignIn is a session and its user.
type SignIn struct {
	User    `bun:",extend"`
	Session Session `bun:"embed:session_"`
}

// SignIn finds a session and its user.
func (db *DB) SignIn(sessionID string) (*SignIn, error) {
	return orNotFound(db.hot.signIns.ask(sessionID))
}

func (db *DB) readSignIns(ids []string) ([]*SignIn, error) {
	found, err := prepared(context.Background(), db.Handle, "sign-ins", func(*SignIn) *bun.SelectQuery {
		return db.Users().query((*User)(nil)).ColumnExpr("?", columnsOf[Session](db.Handle, "s.% AS session_%")).
			Join("JOIN sessions AS s ON u.id = s.user_id + 0"). // "+ 0" keeps planners on the primary keys
			Where(db.among("s.id", "$1"))
	}, listOf(db.Handle, ids))
	byID := byKey(found, func(signIn *SignIn) string { return signIn.Session.ID })
	return column(ids, func(id string) *SignIn { return copyOf(byID[id]) }), err
}

// ConsentKey names a consent.
type ConsentKey struct {
	UserID   int64
	ClientID string
}

// Key names the consent.
func (c *Consent) Key() ConsentKey { return ConsentKey{c.UserID, c.ClientID} }

// Consent is [Consents.Get].
func (db *DB) Consent(key ConsentKey) (*Consent, error) { return orNotFound(db.hot.consents.ask(key)) }

func (db *DB) readConsents(keys []ConsentKey) ([]*Consent, error) {
	given, err := db.Consents().Among(context.Background(), keys)
	return column(keys, func(key ConsentKey) *Consent { return copyOf(given[key]) }), err
}

// Ticket is [Tickets.ByHash].
func (db *DB) Ticket(hash string) (*Ticket, error) { return orNotFound(db.hot.tickets.ask(hash)) }

func (db *DB) readTickets(hashes []string) ([]*Ticket, error) {
	tickets, err := prepared(context.Background(), db.Handle, "tickets", func(ticket *Ticket) *bun.SelectQuery {
		return db.reader.NewSelect().Model(ticket).Where(db.among("hash", "$1")).Where(notExpired)
	}, listOf(db.Handle, hashes), int64(Now()))
	byHash := byKey(tickets, func(ticket *Ticket) string { return ticket.Hash })
	return column(hashes, func(hash string) *Ticket { return copyOf(byHash[hash]) }), err
}

func copyOf[Row any](row *Row) *Row {
	if row == nil {
		return nil
	}
	return new(*row)
}

func orNotFound[Row any](row *Row, err error) (*Row, error) {
	if err == nil && row == nil {
		return nil, ErrNotFound
	}
	return row, err
}
