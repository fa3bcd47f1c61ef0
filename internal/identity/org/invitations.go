package org

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	invitationLifetime = 7 * 24 * time.Hour
	maxOpenInvitations = storage.MaxPage

	invitationTokens ticket.Kind[struct{}] = "org-invitation"
)

var (
	errNoInvitation      = refusal.Of(refusal.NotFound, i18n.T("error.org.no_invitation"))
	errInviterUnverified = refusal.Of(refusal.Forbidden, i18n.T("error.org.inviter_unverified"))
	errAlreadyMember     = refusal.Of(refusal.Conflict, i18n.T("error.org.already_member"))
	errTooManyOpen       = refusal.Of(refusal.Conflict,
		i18n.T("error.org.too_many_invitations").WithCount(maxOpenInvitations))
)

// Invitations lets owners, admins and operators invite people to an organisation by mail.
type Invitations struct {
	*Service
	// Mail, Throttle and App are needed only to invite. App refuses a client in which an invitation may not end.
	Mail     *outbox.Queue[InvitationMail]
	Throttle *throttle.Limiter
	App      func(ctx context.Context, clientID string) (*storage.Client, error)
	// Accounts is needed only to accept.
	Accounts *account.Registrar
}

type InvitationRequest struct {
	Email    string   `json:"email"`
	Roles    []string `json:"roles,omitzero" doc:"Organisation roles. The default is member."`
	ClientID string   `json:"client_id,omitzero" doc:"The app in which the invitation ends. It must use organisations."`
}

// Invite mails an invitation, and replaces the organisation's earlier one to the same address. The token proves the
// mailbox, so it is returned only to an actor who has every server permission, and is "" for anyone else.
func (s *Invitations) Invite(
	ctx context.Context, by actor.Actor, reference string, request InvitationRequest,
) (row *storage.OrgInvitation, token string, err error) {
	access, err := s.Authorize(ctx, by, reference, AsAdmin)
	if err != nil {
		return nil, "", err
	}
	if problem := account.EmailProblem(request.Email); !problem.IsZero() {
		return nil, "", refusal.InvalidInput("email", problem)
	}
	if request.ClientID != "" {
		if _, err := s.App(ctx, request.ClientID); err != nil {
			return nil, "", err
		}
	}
	token, now := ticket.NewSecret(), storage.Now()
	row = &storage.OrgInvitation{
		ID: uuid.NewString(), OrgID: access.Org.ID, Hash: invitationTokens.Hash(token), ClientID: request.ClientID,
		Email: account.NormalizeEmail(request.Email), EmailKey: account.EmailKey(request.Email),
		SenderType: storage.SentByCommandLine, SenderClientID: by.ClientID(),
		CreatedAt: now, ExpiresAt: now.Add(invitationLifetime),
	}
	var memberID int64
	if row.InvitedBy, _ = by.UserID(); access.Member != nil {
		row.SenderType, memberID = storage.SentByMember, row.InvitedBy
	} else if by.Type() != actor.TypeCommandLine && by.Type() != actor.TypeServer {
		row.SenderType = storage.SentByOperator
	}
	quota := s.Throttle.OrgInvitations(row.OrgID, memberID, row.EmailKey)
	err = quota.Consume(ctx, s.DB, func(ctx context.Context, tx storage.Handle) error {
		access, err := LockAndAuthorize(ctx, tx, by, row.OrgID, AsAdmin)
		if err != nil {
			return err
		}
		if row.Roles, err = CheckRoles(ctx, tx, request.Roles); err != nil {
			return err
		}
		return s.send(ctx, tx, access, row, token)
	})
	if err != nil || !role.HasAllPermissions(by) {
		token = ""
	}
	return row, token, err
}

// send stores an invitation and queues its mail. The organisation must be locked.
func (s *Invitations) send(
	ctx context.Context, tx storage.Handle, access Access, row *storage.OrgInvitation, token string,
) error {
	message := InvitationMail{To: row.Email, Token: token, ExpiresAt: row.ExpiresAt, Org: access.Org.Name}
	if access.Member != nil {
		inviter, err := tx.Users().ByID(ctx, access.Member.UserID)
		if err != nil {
			return err
		} else if !inviter.EmailVerified {
			return errInviterUnverified
		}
		message.InviterName, message.InviterEmail = inviter.Name, inviter.Email
	}
	if err := access.RequireGrantable(ctx, tx, row.Roles); err != nil {
		return err
	}
	if err := access.checkRoomFor(ctx, tx, row); err != nil {
		return err
	}
	invitee, err := accountOf(ctx, tx, row)
	if err != nil {
		return err
	}
	invitee = cmp.Or(invitee, new(storage.User)) // The same queries run whether or not the address has an account.
	if _, err := tx.Members().Get(ctx, invitee.ID, row.OrgID); !errors.Is(err, storage.ErrNotFound) {
		return cmp.Or(err, error(errAlreadyMember))
	}
	message.Languages = mail.PreferredLanguages(ctx, invitee.Locale)
	if err := tx.OrgInvitations().Put(ctx, row); err != nil {
		return err
	}
	if err := s.Mail.Add(ctx, tx, message, invitationMailLifetime); err != nil {
		return err
	}
	return audit.Record(ctx, tx, invitationEvent(audit.OrgInvitationSent, row))
}

// checkRoomFor refuses an invitation that would be one too many, or would replace one that the actor may not revoke.
func (a Access) checkRoomFor(ctx context.Context, tx storage.Handle, row *storage.OrgInvitation) error {
	if earlier, err := tx.OrgInvitations().ByEmail(ctx, row.OrgID, row.EmailKey); err == nil {
		return a.RequireGrantable(ctx, tx, earlier.Roles)
	} else if !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	open, err := tx.OrgInvitations().Count(ctx, row.OrgID)
	if open >= maxOpenInvitations {
		return errTooManyOpen
	}
	return err
}

// accountOf returns the account that has an invitation's email address, or nil.
func accountOf(ctx context.Context, h storage.Handle, row *storage.OrgInvitation) (*storage.User, error) {
	user, err := account.ByEmail(ctx, h, row.Email)
	if errors.Is(err, storage.ErrNotFound) || err == nil && !account.SameMailbox(user.Email, row.Email) {
		return nil, nil
	}
	return user, err
}

func invitationEvent(action audit.Action, row *storage.OrgInvitation) audit.Event {
	return audit.Event{Action: action, OrgID: row.OrgID, Detail: row.Email + " " + row.Roles.String()}
}

// ListedInvitation is an open invitation. Problem says why it cannot be accepted now, and is zero if it can.
type ListedInvitation struct {
	*storage.OrgInvitation
	Problem i18n.Text
}

// Open returns a page of an organisation's invitations, sorted by email address, and the next page's cursor or "".
func (s *Invitations) Open(
	ctx context.Context, by actor.Actor, reference, cursor string, size int,
) (listed []ListedInvitation, next string, err error) {
	access, err := s.Authorize(ctx, by, reference, AsAdmin)
	if err != nil {
		return nil, "", err
	}
	if err := checkPageSize(size); err != nil {
		return nil, "", err
	}
	after, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || !utf8.Valid(after) || bytes.ContainsRune(after, 0) {
		return nil, "", refusal.InvalidInput("cursor", i18n.T("error.org.bad_cursor"))
	}
	rows, err := s.DB.OrgInvitations().After(ctx, access.Org.ID, string(after), size+1)
	if err != nil {
		return nil, "", err
	}
	if len(rows) > size {
		rows, next = rows[:size], base64.RawURLEncoding.EncodeToString([]byte(rows[size-1].EmailKey))
	}
	listed, err = withProblems(ctx, s.DB.Handle, rows...)
	return listed, next, err
}

// Revoke withdraws the invitation with an ID or an email address.
func (s *Invitations) Revoke(ctx context.Context, by actor.Actor, reference, invitation string) error {
	return s.change(ctx, by, reference, AsAdmin, func(ctx context.Context, tx storage.Handle, access Access) error {
		var row *storage.OrgInvitation
		err := storage.ErrNotFound
		switch {
		case uuid.Validate(invitation) == nil:
			row, err = tx.OrgInvitations().ByID(ctx, access.Org.ID, invitation)
		case account.IsEmail(invitation):
			row, err = tx.OrgInvitations().ByEmail(ctx, access.Org.ID, account.EmailKey(invitation))
		}
		if err == nil {
			err = access.RequireGrantable(ctx, tx, row.Roles)
		}
		if err == nil {
			err = tx.OrgInvitations().Consume(ctx, row.Hash)
		}
		if errors.Is(err, storage.ErrNotFound) {
			return errNoInvitation
		} else if err != nil {
			return err
		}
		return audit.Record(ctx, tx, invitationEvent(audit.OrgInvitationRevoked, row))
	})
}

// withdrawInvitationOf keeps a removed member from returning with an invitation that they did not need the first time.
func withdrawInvitationOf(ctx context.Context, tx storage.Handle, member *storage.Member) error {
	user, err := tx.Users().ByID(ctx, member.UserID)
	var row *storage.OrgInvitation
	if err == nil {
		row, err = tx.OrgInvitations().ByEmail(ctx, member.OrgID, account.EmailKey(user.Email))
	}
	if err == nil {
		err = tx.OrgInvitations().Consume(ctx, row.Hash)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return audit.Record(ctx, tx, invitationEvent(audit.OrgInvitationRevoked, row))
}
