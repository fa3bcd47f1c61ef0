package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Invitation lets the holder of a mailed token make an account. Only the token's hash is stored.
type Invitation struct {
	bun.BaseModel `bun:"table:invitations"`

	// ID becomes the account's UUID.
	ID              string `bun:",pk"`
	Hash            string
	Email, EmailKey string
	Roles           Words
	// SenderType is the type of the actor who sent it, and InvitedBy their id if they are a user.
	SenderType           string
	InvitedBy            int64
	CreatedAt, ExpiresAt Instant
}

// AfterScanRow gives an invitation from before schema 13 its sender's type. Only these two could send one then.
func (i *Invitation) AfterScanRow(context.Context) error {
	if i.SenderType == "" && i.InvitedBy == 0 {
		i.SenderType = "command_line"
	} else if i.SenderType == "" {
		i.SenderType = "user"
	}
	return nil
}

// Invitations is the table of invitations. Its reads leave out expired ones.
type Invitations struct{ h Handle }

// Invitations returns the table.
func (h Handle) Invitations() Invitations { return Invitations{h} }

// Put stores an invitation in place of any other to its address.
func (t Invitations) Put(ctx context.Context, invitation *Invitation) error {
	earlier := t.h.writer.NewDelete().Table("invitations").Where("email_key = ?", invitation.EmailKey)
	if err := t.h.exec(ctx, earlier); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(invitation))
}

func (t Invitations) live(model any) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(model).Where("expires_at > ?", Now())
}

func (t Invitations) one(ctx context.Context, where, key string) (*Invitation, error) {
	invitation := new(Invitation)
	return invitation, t.h.scan(ctx, t.live(invitation).Where(where, key))
}

// ByID finds an invitation.
func (t Invitations) ByID(ctx context.Context, id string) (*Invitation, error) {
	return t.one(ctx, "id = ?", id)
}

// ByHash finds the invitation of a token.
func (t Invitations) ByHash(ctx context.Context, hash string) (*Invitation, error) {
	return t.one(ctx, "hash = ?", hash)
}

// ByEmail finds the invitation to an address, by its key.
func (t Invitations) ByEmail(ctx context.Context, key string) (*Invitation, error) {
	return t.one(ctx, "email_key = ?", key)
}

// All returns every invitation in the order of their addresses.
func (t Invitations) All(ctx context.Context) (invitations []*Invitation, err error) {
	err = t.h.scan(ctx, t.live(&invitations).Order("email_key"))
	return invitations, err
}

// Count counts the invitations.
func (t Invitations) Count(ctx context.Context) (count int, err error) {
	err = t.h.scan(ctx, t.live((*Invitation)(nil)).ColumnExpr("count(*)"), &count)
	return count, err
}

// Delete removes an invitation, or returns ErrNotFound if it has gone or expired.
func (t Invitations) Delete(ctx context.Context, id string) error {
	return t.h.change(ctx, t.h.writer.NewDelete().Table("invitations").Where("id = ? AND expires_at > ?", id, Now()))
}
