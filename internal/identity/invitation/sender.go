package invitation

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/storage"
)

// currentSender returns an invitation's sender with their current permissions. It returns ErrInvalid if they could no
// longer send the invitation, so that nobody can use their own invitation to regain lost permissions.
func currentSender(ctx context.Context, h storage.Handle, row *storage.Invitation) (actor.Actor, error) {
	catalog, err := role.Load(ctx, h)
	if err != nil {
		return actor.Actor{}, err
	}
	by, err := senderOf(ctx, h, catalog, row)
	if err == nil && requireCanInvite(catalog, by, row.Roles) != nil {
		err = ErrInvalid
	}
	return by, err
}

func senderOf(
	ctx context.Context, h storage.Handle, catalog *role.Catalog, row *storage.Invitation,
) (actor.Actor, error) {
	switch actor.Type(row.SenderType) {
	case actor.TypeCommandLine:
		return actor.CommandLine, nil
	case actor.TypeUser:
		return catalog.UserActor(ctx, h, row.InvitedBy)
	case actor.TypeClient:
		return role.ClientActor(ctx, h, row.SenderClientID)
	default: // An anonymous actor may invite nobody.
		return actor.Actor{}, nil
	}
}

// requireCanInvite is the rule both for sending an invitation and for accepting it later.
func requireCanInvite(catalog *role.Catalog, by actor.Actor, roles []string) error {
	if err := role.Require(by, role.UserManage); err != nil || len(roles) == 0 {
		return err
	}
	if err := role.Require(by, role.RoleManage); err != nil {
		return err
	}
	return catalog.RequireGrantable(by, roles)
}

// Problems says why invitations cannot be accepted now, by their IDs. An invitation that can be accepted has no entry.
// Unlike an acceptance, Problems does not ask the senders' upstreams for changes.
func (s *Service) Problems(ctx context.Context, rows []*storage.Invitation) (map[string]string, error) {
	catalog, err := role.Load(ctx, s.DB.Handle)
	if err != nil {
		return nil, err
	}
	senderIDs := make([]int64, len(rows))
	for i, row := range rows {
		senderIDs[i] = row.InvitedBy
	}
	users, err := s.DB.Users().ByIDs(ctx, senderIDs)
	if err != nil {
		return nil, err
	}
	type senderKey struct {
		kind, clientID string
		userID         int64
	}
	senders, problems := map[senderKey]actor.Actor{}, map[string]string{}
	for _, row := range rows {
		key := senderKey{row.SenderType, row.SenderClientID, row.InvitedBy}
		if _, known := senders[key]; !known {
			if senders[key], err = senderOf(ctx, s.DB.Handle, catalog, row); err != nil {
				return nil, err
			}
		}
		if requireCanInvite(catalog, senders[key], row.Roles) != nil {
			problems[row.ID] = explainProblem(catalog, row, users[row.InvitedBy])
		}
	}
	return problems, nil
}

// explainProblem names the cause for an invitation that requireCanInvite has refused. sender may be nil.
func explainProblem(catalog *role.Catalog, row *storage.Invitation, sender *storage.User) string {
	for _, name := range row.Roles {
		if !catalog.Has(name) {
			return "The role " + name + " has been deleted"
		}
	}
	switch {
	case row.SenderClientID != "":
		return "The client " + row.SenderClientID + " no longer has the permissions to send this invitation"
	case sender == nil:
		return "The sender has been deleted"
	case sender.Disabled:
		return "The sender, " + sender.Email + ", is disabled"
	}
	return "The sender, " + sender.Email + ", no longer has the permissions to send this invitation"
}
