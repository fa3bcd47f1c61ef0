package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Invitation lets the recipient of a mailed token create an account. Only the token's hash is stored.
type Invitation struct {
	bun.BaseModel `bun:"table:invitations"`

	// ID becomes the account's UUID.
	ID              string `bun:",pk"`
	Hash            string
	Email, EmailKey string
	Roles           WordList
	// SenderType is the type of the actor who sent the invitation. If that actor is a user, InvitedBy is their ID.
	SenderType string
	InvitedBy  int64
	// SenderClientID is set if the sender is a client.
	SenderClientID       string
	CreatedAt, ExpiresAt Timestamp
}

// AfterScanRow fills in SenderType for a row written before schema 13. Its sender was a user or the command line.
func (i *Invitation) AfterScanRow(context.Context) error {
	if i.SenderType == "" && i.InvitedBy == 0 {
		i.SenderType = "command_line"
	} else if i.SenderType == "" {
		i.SenderType = "user"
	}
	return nil
}

// Invitations is the table of invitations. Its reads omit expired rows.
type Invitations struct{ secrets[Invitation] }

func (h Handle) Invitations() Invitations { return Invitations{secrets[Invitation]{h}} }

// Put stores an invitation, and replaces any earlier invitation for the same email address.
func (t Invitations) Put(ctx context.Context, invitation *Invitation) error {
	earlier := t.h.writer.NewDelete().Table("invitations").Where("email_key = ?", invitation.EmailKey)
	if err := t.h.exec(ctx, earlier); err != nil {
		return err
	}
	return t.Insert(ctx, invitation)
}

func (t Invitations) unexpired(model any) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(model).Where("expires_at > ?", Now())
}

func (t Invitations) ByID(ctx context.Context, id string) (*Invitation, error) {
	return t.by(ctx, "id", id)
}

// ByEmail finds an invitation by its EmailKey, which is the normalized email address.
func (t Invitations) ByEmail(ctx context.Context, key string) (*Invitation, error) {
	return t.by(ctx, "email_key", key)
}

// All returns every invitation, sorted by email address.
func (t Invitations) All(ctx context.Context) (invitations []*Invitation, err error) {
	err = t.h.scan(ctx, t.unexpired(&invitations).Order("email_key"))
	return invitations, err
}

// Search returns a page of invitations, sorted by email address, and the cursor of the next page.
func (t Invitations) Search(ctx context.Context, filter ListFilter) ([]*Invitation, string, error) {
	return listing[Invitation]{"email_key", "email || ' ' || email_key", func(i *Invitation) string {
		return i.EmailKey
	}}.page(ctx, t.h, t.unexpired((*Invitation)(nil)), filter)
}

func (t Invitations) Count(ctx context.Context) (count int, err error) {
	err = t.h.scan(ctx, t.unexpired((*Invitation)(nil)).ColumnExpr("count(*)"), &count)
	return count, err
}
