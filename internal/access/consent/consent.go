// Package consent records, lists and withdraws the access that users have granted to clients.
package consent

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

var errNoApp = refusal.Of(refusal.NotFound, i18n.T("error.app_without_access"))

// Covers reports whether a stored consent, which may be nil, allows everything requested.
func Covers(given *storage.Consent, requested storage.Consent) bool {
	return given != nil && set.ContainsAll(given.Scope, requested.Scope) &&
		set.ContainsAll(given.Audience, requested.Audience) && set.ContainsAll(given.Claims, requested.Claims) &&
		set.ContainsAll(given.OrgIDs, requested.OrgIDs)
}

// Grant adds to a user's consent for a client. The caller must have locked the user.
func Grant(ctx context.Context, tx storage.Handle, allowed storage.Consent) error {
	if err := caller.From(ctx).Actor.RequireSelf(); err != nil {
		return err
	}
	event := audit.Event{
		Action: audit.ConsentGiven, UserID: allowed.UserID, ClientID: allowed.ClientID, Detail: allowed.Scope.String(),
	}
	before, err := tx.Consents().Get(ctx, allowed.UserID, allowed.ClientID)
	switch {
	case errors.Is(err, storage.ErrNotFound):
		before = new(storage.Consent)
	case err != nil || Covers(before, allowed):
		return err
	}
	allowed.Scope = set.Union(before.Scope, allowed.Scope)
	allowed.Audience = set.Union(before.Audience, allowed.Audience)
	allowed.Claims = set.Union(before.Claims, allowed.Claims)
	allowed.OrgIDs = set.Union(before.OrgIDs, allowed.OrgIDs)
	allowed.CreatedAt = storage.Now()
	if err := tx.Consents().Put(ctx, &allowed); err != nil {
		return err
	}
	return audit.Record(ctx, tx, event)
}

type Service struct {
	DB      *storage.DB
	Clients *client.Registry
	Metrics *metrics.Metrics
}

// Withdraw deletes a user's consent for a client, with the client's sessions and unredeemed codes for that user.
func (s *Service) Withdraw(ctx context.Context, userID int64, clientID string) error {
	if _, err := s.Clients.Get(ctx, clientID); err != nil {
		return refusal.WithText(err, refusal.NotFound, errNoApp.Text)
	}
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().LockRow(ctx, userID); err != nil {
			return err
		}
		revoker := revocation.Revoker{Tx: tx, Metrics: s.Metrics, Reason: revocation.Consent}
		ended, err := revoker.Sessions(ctx, storage.SessionMatch{UserID: userID, ClientID: clientID})
		if err != nil {
			return err
		}
		if err := tx.Tickets().DeleteFor(ctx, userID, clientID); err != nil {
			return err
		}
		if err := recordWithdrawal(ctx, tx, storage.ConsentKey{UserID: userID, ClientID: clientID}); err != nil {
			return err
		}
		had, err := tx.Consents().Delete(ctx, userID, clientID)
		if err != nil {
			return err
		}
		if had || ended > 0 {
			return audit.Record(ctx, tx, audit.Event{
				Action: audit.ConsentWithdrawn, UserID: userID, ClientID: clientID,
			})
		}
		return errNoApp
	})
	if errors.Is(err, storage.ErrNotFound) {
		return errNoApp
	}
	return err
}
