package storage

import "context"

// Prover is who has vouched that an account's address belongs to the person who holds the account.
type Prover string

// The provers.
const (
	// ProvedByNobody is for an account that registered itself, or that an untrusted provider made.
	ProvedByNobody   Prover = "nobody"
	ProvedByMailbox  Prover = "mailbox"
	ProvedByUpstream Prover = "upstream"
	ProvedByOperator Prover = "operator"
	// ProvedByUnknown is for an account from an import, or from before schema 13.
	ProvedByUnknown Prover = "unknown"
)

// Ownership is what is recorded about whose an account is.
type Ownership struct {
	ProvedBy Prover
	// PreparedAt, unless zero, is since when someone other than the owner may have had a way into the account.
	PreparedAt Instant
}

// Ownerships is the table of ownerships. A change needs the lock of the user.
//
// ProvedByNobody is stored as a row of unproven_users, because replicas of schema 12 read and write that table.
type Ownerships struct{ h Handle }

// Ownerships returns the table.
func (h Handle) Ownerships() Ownerships { return Ownerships{h} }

// Get returns a user's ownership.
func (t Ownerships) Get(ctx context.Context, user *User) (own Ownership, err error) {
	// Schema 5 verifies an address and leaves its row in unproven_users.
	err = t.h.scan(ctx, t.h.reader.NewRaw(`SELECT coalesce(
			(SELECT nullif(proved_by, '') FROM ownerships WHERE user_id = ?0),
			(SELECT ?2 FROM unproven_users WHERE user_id = ?0 AND (asserted OR NOT ?1)), ?3),
		coalesce((SELECT prepared_at FROM ownerships WHERE user_id = ?0), 0)`,
		user.ID, user.EmailVerified, ProvedByNobody, ProvedByUnknown), &own.ProvedBy, &own.PreparedAt)
	return own, err
}

// Put stores a user's ownership.
func (t Ownerships) Put(ctx context.Context, user *User, own Ownership) error {
	var err error
	if own.ProvedBy == ProvedByNobody {
		own.ProvedBy = ""
		err = t.h.exec(ctx, t.h.writer.NewRaw(`INSERT INTO unproven_users (user_id, asserted) VALUES (?, ?)
			ON CONFLICT (user_id) DO UPDATE SET asserted = EXCLUDED.asserted`, user.ID, user.EmailVerified))
	} else {
		err = t.h.deleteOfUser(ctx, "unproven_users", user.ID)
	}
	if err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewRaw(`INSERT INTO ownerships (user_id, proved_by, prepared_at) VALUES (?, ?, ?)
		ON CONFLICT (user_id) DO UPDATE SET proved_by = EXCLUDED.proved_by, prepared_at = EXCLUDED.prepared_at`,
		user.ID, own.ProvedBy, own.PreparedAt))
}
