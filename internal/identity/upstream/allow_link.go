package upstream

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// allowedLinkLife is how long an operator's permission waits for the sign-in.
const allowedLinkLife = 30 * 24 * time.Hour

// allowedLinks are found by the provider and the person's subject or address. They hold the account's address.
const allowedLinks ticket.Kind[string] = "allowed link"

// linksTo stands in for the client of the tickets that allow a link to an upstream.
func linksTo(upstreamID string) string { return "links to " + upstreamID }

func bySubject(authority, subject string) string { return authority + " subject " + subject }
func byAddress(authority, email string) string {
	return authority + " address " + account.EmailKey(email)
}

func linkCommand(user *storage.User, up *Upstream) string {
	return "latchkey user link " + strconv.FormatInt(user.ID, 10) + " " + up.ID
}

// LinkRequest names who may join an account at their next sign-in.
type LinkRequest struct {
	UpstreamID string `json:"upstream"`
	Subject    string `json:"subject,omitzero" doc:"The person's id at the upstream. By default, whoever has the account's address there."`
}

// AllowedLink is a LinkRequest that waits for its sign-in.
type AllowedLink struct {
	LinkRequest
	ExpiresAt time.Time `json:"expires_at"`
}

// AllowLink lets a person's next sign-in at an upstream join a user's account, in place of any identity that the
// account has there, and of any earlier permission.
func (r *Registry) AllowLink(
	ctx context.Context, by actor.Actor, userID int64, asked LinkRequest,
) (AllowedLink, error) {
	subject, problem := account.TidyText("The subject", asked.Subject, maxSubject)
	if problem != "" {
		return AllowedLink{}, refusal.InvalidField("subject", problem)
	}
	if err := role.Require(by, role.ToManageUpstreams...); err != nil {
		return AllowedLink{}, err
	}
	settings, err := r.Get(ctx, asked.UpstreamID)
	if err != nil {
		return AllowedLink{}, err
	}
	var expires storage.Instant
	err = r.Accounts.Manage(ctx, by, userID, func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		key := byAddress(settings.Authority(), user.Email)
		if subject != "" {
			key = bySubject(settings.Authority(), subject)
		} else if len(settings.Domains) > 0 && !settings.HasDomain(connector.DomainOf(user.Email)) {
			return refusal.InvalidField("subject", "Nobody at "+settings.ID+" can have the address "+user.Email+
				", so give the subject: the person's id there")
		}
		if err := tx.Tickets().DeleteOfGrant(ctx, user.ID, linksTo(settings.ID)); err != nil {
			return err
		}
		allowed := allowedLinks.New(key, linksTo(settings.ID), allowedLinkLife, user.Email)
		allowed.UserID, expires = user.ID, allowed.ExpiresAt
		if err := tx.Tickets().Delete(ctx, allowed.Hash); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
		if err := allowed.Insert(ctx, tx); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{
			Action: audit.IdentityLinkAllowed, UserID: user.ID, Detail: strings.TrimSpace(settings.ID + " " + subject),
		})
	})
	return AllowedLink{asked, expires.WholeSeconds()}, err
}

// allowedLink returns an operator's permission for the person, or storage.ErrNotFound.
// An address counts only if the upstream vouches for it, or anyone could type it into their profile.
func (n newcomer) allowedLink(ctx context.Context, h storage.Handle) (*ticket.Ticket[string], error) {
	allowed, err := allowedLinks.Find(ctx, h, bySubject(n.up.Authority(), n.person.Subject))
	if errors.Is(err, storage.ErrNotFound) && (n.person.EmailVerified || n.person.Domain != "") {
		allowed, err = allowedLinks.Find(ctx, h, byAddress(n.up.Authority(), n.person.Email))
		if err == nil && !account.SameMailbox(allowed.State, n.person.Email) {
			return nil, storage.ErrNotFound
		}
	}
	if err != nil {
		return nil, err
	}
	user, err := h.Users().ByID(ctx, allowed.UserID)
	if err == nil && user.Email != allowed.State { // It may have become someone else's account.
		return nil, storage.ErrNotFound
	}
	return allowed, err
}

// joinAllowed links the person to the account that an operator has named, or returns storage.ErrNotFound.
func (a *arrival) joinAllowed(ctx context.Context) error {
	allowed, err := a.newcomer().allowedLink(ctx, a.DB.Handle)
	if err != nil {
		return err
	}
	return a.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := account.LockWithRoles(ctx, tx, allowed.UserID)
		if err != nil {
			return err
		}
		if user.Email != allowed.State {
			return storage.ErrNotFound
		}
		if err := tx.Tickets().Delete(ctx, allowed.Hash); err != nil {
			return err
		}
		old, err := identityOf(ctx, tx, user.ID, a.newcomer().isAtSameProvider)
		if err == nil {
			err = a.Accounts.Unlink(ctx, tx, user, old, "")
		} else if errors.Is(err, storage.ErrNotFound) {
			err = vouchAsOperator(ctx, tx, user)
		}
		if err != nil {
			return err
		}
		return a.add(ctx, tx, user)
	})
}

// vouchAsOperator keeps a reset from undoing an operator's link. The link removes nothing,
// so whoever registered an unproved account may still have a way in.
func vouchAsOperator(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if own, err := tx.Ownerships().Get(ctx, user); err != nil || own.ProvedBy != storage.ProvedByNobody {
		return err
	}
	return tx.Ownerships().Put(ctx, user,
		storage.Ownership{ProvedBy: storage.ProvedByOperator, PreparedAt: user.CreatedAt})
}

// withdrawLink takes back what AllowLink gave a locked user, and reports whether there was any.
func withdrawLink(ctx context.Context, tx storage.Handle, userID int64, upstreamID string) (bool, error) {
	if waits, err := tx.Tickets().HasOfGrant(ctx, userID, linksTo(upstreamID)); err != nil || !waits {
		return false, err
	}
	return true, cmp.Or(tx.Tickets().DeleteOfGrant(ctx, userID, linksTo(upstreamID)),
		audit.Record(ctx, tx, audit.Event{Action: audit.IdentityLinkWithdrawn, UserID: userID, Detail: upstreamID}))
}
