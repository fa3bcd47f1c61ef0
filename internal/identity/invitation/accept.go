package invitation

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// ErrDead refuses an invitation that is unknown, used or expired, or that its sender could no longer send.
var ErrDead = refusal.InvalidField("token",
	"This invitation is incomplete, has expired, or has been used or withdrawn; ask for a new one")

// Find returns the invitation of a token, without spending it.
func (s *Service) Find(ctx context.Context, token string) (*storage.Invitation, error) {
	row, err := s.DB.Invitations().ByHash(ctx, tokens.Hash(strings.TrimSpace(token)))
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrDead
	}
	if err != nil {
		return nil, err
	}
	return row, s.checkSender(ctx, row)
}

// ForProven returns the invitation to an address that its owner has proved in another way, or nil.
func (s *Service) ForProven(ctx context.Context, email string) (*storage.Invitation, error) {
	row, err := s.DB.Invitations().ByEmail(ctx, account.EmailKey(email))
	if err == nil && !account.SameMailbox(row.Email, email) {
		return nil, nil
	} else if err == nil {
		err = s.checkSender(ctx, row)
	}
	if errors.Is(err, storage.ErrNotFound) || errors.Is(err, ErrDead) {
		return nil, nil
	}
	return row, err
}

// checkSender first asks the sender's upstreams, since a leaver makes no request that would.
func (s *Service) checkSender(ctx context.Context, row *storage.Invitation) error {
	sender, err := s.DB.Users().ByID(ctx, row.InvitedBy)
	if err == nil && sender.HasUpstream {
		err = s.Recheck(ctx, sender)
	}
	switch {
	case refusal.Is(err, refusal.Disabled):
		return ErrDead
	case err != nil && !errors.Is(err, storage.ErrNotFound):
		return err
	}
	_, err = currentSender(ctx, s.DB.Handle, row)
	return err
}

// currentSender returns an invitation's sender with the permissions that they have now. It returns ErrDead
// if they could no longer send it, so that an invitation is no way back in for someone who has lost their rights.
func currentSender(ctx context.Context, h storage.Handle, row *storage.Invitation) (by actor.Actor, err error) {
	switch actor.Type(row.SenderType) {
	case actor.TypeCommandLine:
		by = actor.CommandLine
	case actor.TypeUser:
		catalog, err := role.Load(ctx, h)
		if err == nil {
			by, err = catalog.UserActor(ctx, h, row.InvitedBy)
		}
		if err != nil {
			return by, err
		}
	default: // An anonymous actor may invite nobody.
	}
	if err = mayInvite(ctx, h, by, row.Roles); refusal.From(err) != nil {
		err = ErrDead
	}
	return by, err
}

// Invitee is the user that an invitation will make.
func Invitee(row *storage.Invitation) *storage.User {
	return &storage.User{UUID: row.ID, Email: row.Email}
}

// Accept makes the account and spends the invitation, all or nothing. The address and the roles are the invitation's.
func (s *Service) Accept(ctx context.Context, row *storage.Invitation, n account.Newcomer) (*account.Proof, error) {
	then := n.Then
	n.UUID, n.Email, n.ProvedBy = row.ID, row.Email, cmp.Or(n.ProvedBy, storage.ProvedByNobody)
	n.Terms = account.Terms{Roles: row.Roles, EmailVerified: true}
	n.Then = func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		sender, err := spend(ctx, tx, row, user)
		if err == nil && n.ProvedBy != storage.ProvedByUpstream {
			err = proveByLink(ctx, tx, user, sender, user.CreatedAt)
		}
		if err != nil {
			return err
		}
		if then == nil {
			return nil
		}
		return then(ctx, tx, user)
	}
	proof, err := s.Accounts.Admit(ctx, n)
	if errors.Is(err, account.ErrTaken) && n.Username != "" {
		if _, free := account.ByEmail(ctx, s.DB.Handle, n.Email); errors.Is(free, storage.ErrNotFound) {
			err = errors.Join(refusal.InvalidField("username", "This username is taken"), err)
		}
	}
	return proof, err
}

// spend uses an invitation up for a user, and returns its sender.
func spend(ctx context.Context, tx storage.Handle, row *storage.Invitation, user *storage.User) (actor.Actor, error) {
	if err := tx.Invitations().Consume(ctx, row.Hash); errors.Is(err, storage.ErrNotFound) {
		return actor.Actor{}, ErrDead
	} else if err != nil {
		return actor.Actor{}, err
	}
	sender, err := currentSender(ctx, tx, row)
	if err != nil {
		return sender, err
	}
	return sender, audit.Record(ctx, tx, audit.Event{Action: audit.InvitationAccepted, UserID: user.ID})
}

// proveByLink records that an invitation's link has vouched for an address. The sender is shown
// the link too, so they may be the one who has held the account since the given time.
func proveByLink(
	ctx context.Context, tx storage.Handle, user *storage.User, sender actor.Actor, since storage.Instant,
) error {
	if err := account.SaveVerified(ctx, tx, user, storage.ProvedByOperator); err != nil {
		return err
	}
	return account.NotePrepared(ctx, tx, user, sender, since)
}
