package org

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/storage"
)

// withProblems is the rule for whether invitations still count: their senders could send them again now. Otherwise an
// admin could invite a second address of their own, and use it to come back after their removal. The rows must be of
// one organisation.
func withProblems(
	ctx context.Context, h storage.Handle, rows ...*storage.OrgInvitation,
) (listed []ListedInvitation, err error) {
	catalog, err := LoadRoles(ctx, h)
	if err != nil {
		return nil, err
	}
	type sender struct {
		kind     storage.SenderType
		userID   int64
		clientID string
	}
	senders := map[sender]Access{}
	for _, row := range rows {
		key := sender{row.SenderType, row.InvitedBy, row.SenderClientID}
		if _, known := senders[key]; !known {
			if senders[key], err = senderAccess(ctx, h, row); err != nil {
				return nil, err
			}
		}
		listed = append(listed, ListedInvitation{row, senders[key].problemOf(catalog, row)})
	}
	return listed, nil
}

// senderAccess returns what an invitation's sender may do now. That is the zero Access if they may not invite.
func senderAccess(ctx context.Context, h storage.Handle, row *storage.OrgInvitation) (access Access, err error) {
	by := actor.CommandLine
	if row.SenderClientID != "" {
		by, err = role.ClientActor(ctx, h, row.SenderClientID)
	} else if row.SenderType != storage.SentByCommandLine {
		by, err = currentActor(ctx, h, row.InvitedBy, row.SenderType == storage.SentByOperator)
	}
	if err == nil {
		access, err = Authorize(ctx, h, by, row.OrgID, AsAdmin)
	}
	if errors.Is(err, ErrNotFound) {
		return Access{}, nil
	}
	return access, err
}

// problemOf says why the sender with this access could not send an invitation now. It is zero if they could.
func (a Access) problemOf(catalog *Roles, row *storage.OrgInvitation) i18n.Text {
	for _, name := range row.Roles {
		if _, exists := catalog.permissions[name]; !exists {
			return i18n.T("error.org.role_deleted").With("role", name)
		}
	}
	rejoined := a.Member != nil && a.Member.CreatedAt > row.CreatedAt
	if rejoined || a.Require(AsAdmin) != nil || a.requireGrantable(catalog, row.Roles) != nil {
		return i18n.T("error.org.sender_lost_access")
	}
	return i18n.Text{}
}
