package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// OrgInvitation lets the recipient of a mailed token join an organisation. Only the token's hash is stored.
type OrgInvitation struct {
	bun.BaseModel `bun:"table:org_invitations"`

	// ID becomes the account's UUID, if the recipient has no account yet.
	ID              string `bun:",pk"`
	OrgID           string
	Hash            string
	Email, EmailKey string
	Roles           WordList
	// ClientID is the app in which the invitation ends, or "".
	ClientID   string
	SenderType SenderType
	// InvitedBy is the sender's user ID, or 0 for the command line and for a client, which SenderClientID names.
	InvitedBy            int64
	SenderClientID       string
	CreatedAt, ExpiresAt Timestamp
}

// SenderType says by which right an OrgInvitation was sent. The sender must still have that right when it is accepted.
type SenderType string

const (
	SentByMember      SenderType = "member"
	SentByOperator    SenderType = "operator"
	SentByCommandLine SenderType = "command_line"
)

// OrgInvitations is the table of invitations to organisations. Its reads omit expired rows.
type OrgInvitations struct{ secrets[OrgInvitation] }

func (h Handle) OrgInvitations() OrgInvitations { return OrgInvitations{secrets[OrgInvitation]{h}} }

// Put stores an invitation, and replaces the organisation's earlier one to the same email address.
func (t OrgInvitations) Put(ctx context.Context, invitation *OrgInvitation) error {
	err := t.h.exec(ctx, t.h.writer.NewDelete().Table("org_invitations").
		Where("org_id = ? AND email_key = ?", invitation.OrgID, invitation.EmailKey))
	if err != nil {
		return err
	}
	return t.Insert(ctx, invitation)
}

func (t OrgInvitations) open(model any, orgID string) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(model).Where("org_id = ? AND expires_at + 0 > ?", orgID, Now())
}

func (t OrgInvitations) ByID(ctx context.Context, orgID, id string) (*OrgInvitation, error) {
	found := new(OrgInvitation)
	return found, t.h.scan(ctx, t.open(found, orgID).Where("id = ?", id))
}

// ByEmail finds an invitation by its EmailKey, or returns ErrNotFound. It does not check the invitation's sender.
func (t OrgInvitations) ByEmail(ctx context.Context, orgID, emailKey string) (*OrgInvitation, error) {
	found := new(OrgInvitation)
	return found, t.h.scan(ctx, t.open(found, orgID).Where("email_key = ?", emailKey))
}

// ToEmail returns some of the invitations of all organisations to an EmailKey, newest first.
func (t OrgInvitations) ToEmail(ctx context.Context, emailKey string) (found []*OrgInvitation, err error) {
	const limit = 20
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&found).
		Where("email_key = ? AND expires_at > ?", emailKey, Now()).Order("created_at DESC").Limit(limit))
	return found, err
}

// After returns an organisation's invitations whose EmailKey follows another, sorted by it.
func (t OrgInvitations) After(
	ctx context.Context, orgID, emailKey string, limit int,
) (found []*OrgInvitation, err error) {
	err = t.h.scan(ctx, t.open(&found, orgID).Where("email_key > ?", emailKey).Order("email_key").Limit(int64(limit)))
	return found, err
}

func (t OrgInvitations) Count(ctx context.Context, orgID string) (count int, err error) {
	err = t.h.scan(ctx, t.open((*OrgInvitation)(nil), orgID).ColumnExpr("count(*)"), &count)
	return count, err
}
