package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Prover says who confirmed that an account's email address belongs to the person who uses the account.
type Prover string

const (
	// ProvedByNobody is for an account that was self-registered, or created through an untrusted provider.
	ProvedByNobody   Prover = "nobody"
	ProvedByMailbox  Prover = "mailbox"
	ProvedByUpstream Prover = "upstream"
	ProvedByOperator Prover = "operator"
	// ProvedByUnknown is for an account that was imported, or created before schema 13.
	ProvedByUnknown Prover = "unknown"
)

func (p Prover) IsValid() bool {
	return p == ProvedByNobody || p == ProvedByMailbox || p == ProvedByUpstream || p == ProvedByOperator ||
		p == ProvedByUnknown
}

// Ownership records what is known about who owns an account.
type Ownership struct {
	ProvedBy Prover
	// PreparedAt is the time since which someone other than the owner may have had access to the account, or 0.
	PreparedAt Timestamp
	// OpenedByCustomer is set for good once an organisation's provider has signed in to the account.
	OpenedByCustomer bool
}

// PreparedByCreator reports whether someone other than its owner created the account, and may still have a way in.
func (o Ownership) PreparedByCreator(user *User) bool {
	return o.PreparedAt != 0 && o.PreparedAt <= user.CreatedAt
}

// Ownerships is the table of ownerships. Lock the user before you write to it.
//
// ProvedByNobody is stored as a row of unproven_users, because replicas of schema 12 read and write that table.
type Ownerships struct{ h Handle }

func (h Handle) Ownerships() Ownerships { return Ownerships{h} }

// ownershipColumns selects an Ownership. It takes the user's ID, whether their email address is verified,
// ProvedByNobody and ProvedByUnknown.
//
// A replica of schema 5 leaves the row in unproven_users when it verifies an email address. So for a verified user the
// row counts only if asserted is set.
const ownershipColumns = `coalesce(
		(SELECT nullif(proved_by, '') FROM ownerships WHERE user_id = ?0),
		(SELECT ?2 FROM unproven_users WHERE user_id = ?0 AND (asserted OR NOT ?1)), ?3) AS proved_by,
	coalesce((SELECT prepared_at FROM ownerships WHERE user_id = ?0), 0) AS prepared_at,
	EXISTS (SELECT 1 FROM ownerships WHERE user_id = ?0 AND opened_by_customer) AS opened_by_customer`

func (t Ownerships) Get(ctx context.Context, user *User) (own Ownership, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw("SELECT "+ownershipColumns,
		user.ID, user.EmailVerified, ProvedByNobody, ProvedByUnknown),
		&own.ProvedBy, &own.PreparedAt, &own.OpenedByCustomer)
	return own, err
}

// NewOwnership is the Ownership of a user who has just been inserted.
type NewOwnership struct {
	User             *User
	ProvedBy         Prover
	OpenedByCustomer bool
}

// Insert is Put for any number of new users.
func (t Ownerships) Insert(ctx context.Context, all []NewOwnership) error {
	type ownership struct {
		bun.BaseModel `bun:"table:ownerships"`

		UserID           int64
		ProvedBy         Prover
		PreparedAt       Timestamp
		OpenedByCustomer bool
	}
	var rows []ownership
	for _, own := range all {
		if own.ProvedBy != ProvedByNobody {
			rows = append(rows,
				ownership{UserID: own.User.ID, ProvedBy: own.ProvedBy, OpenedByCustomer: own.OpenedByCustomer})
		} else if err := t.Put(ctx, own.User,
			Ownership{ProvedBy: ProvedByNobody, OpenedByCustomer: own.OpenedByCustomer}); err != nil {
			return err
		}
	}
	return insertRows(ctx, t.h, rows)
}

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
	return t.h.exec(ctx, t.h.writer.NewRaw(`INSERT INTO ownerships
		(user_id, proved_by, prepared_at, opened_by_customer) VALUES (?, ?, ?, ?)
		ON CONFLICT (user_id) DO UPDATE SET proved_by = EXCLUDED.proved_by, prepared_at = EXCLUDED.prepared_at,
			opened_by_customer = ownerships.opened_by_customer OR EXCLUDED.opened_by_customer`,
		user.ID, own.ProvedBy, own.PreparedAt, own.OpenedByCustomer))
}
