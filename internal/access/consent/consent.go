// Package consent records, lists and withdraws the access that users have granted to clients.
package consent

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

var errNoApp = refusal.New(refusal.NotFound, "This app has no access to the account")

// Covers reports whether a stored consent, which may be nil, allows everything requested.
func Covers(given *storage.Consent, requested storage.Consent) bool {
	return given != nil && set.ContainsAll(given.Scope, requested.Scope) &&
		set.ContainsAll(given.Audience, requested.Audience) && set.ContainsAll(given.Claims, requested.Claims)
}

// Grant adds to a user's consent for a client. The caller must have locked the user.
func Grant(ctx context.Context, tx storage.Handle, allowed storage.Consent) error {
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

// App is a client with access to an account, by consent or through a session.
type App struct {
	ClientID string          `json:"client_id"`
	Name     string          `json:"name"`
	Scopes   []string        `json:"scopes"`
	Since    time.Time       `json:"since"`
	Client   *storage.Client `json:"-"`
}

// Apps returns the clients with access to a user's account, ordered by client ID.
func (s *Service) Apps(ctx context.Context, userID int64) ([]App, error) {
	consents, err := s.DB.Consents().OfUser(ctx, userID)
	if err != nil {
		return nil, err
	}
	sessions, err := s.DB.Sessions().OfUser(ctx, userID, storage.MaxPage)
	if err != nil {
		return nil, err
	}
	for _, session := range sessions {
		consents = append(consents, &storage.Consent{
			ClientID: session.ClientID, Scope: session.Scope, CreatedAt: session.CreatedAt,
		})
	}
	merged := map[string]*storage.Consent{}
	for _, given := range consents {
		if other := merged[given.ClientID]; other != nil {
			given.Scope, given.CreatedAt = set.Union(given.Scope, other.Scope), min(given.CreatedAt, other.CreatedAt)
		}
		merged[given.ClientID] = given
	}
	var apps []App
	for _, id := range slices.Sorted(maps.Keys(merged)) {
		found, err := s.Clients.Get(ctx, id)
		if refusal.Is(err, refusal.NotFound) { // The client was deleted, or is a reserved one.
			continue
		}
		if err != nil {
			return nil, err
		}
		apps = append(apps, App{
			ClientID: id, Name: found.Title(), Scopes: merged[id].Scope, Client: found,
			Since: merged[id].CreatedAt.WholeSeconds(),
		})
	}
	return apps, nil
}

// Withdraw deletes a user's consent for a client, with the client's sessions and unredeemed codes for that user.
func (s *Service) Withdraw(ctx context.Context, userID int64, clientID string) error {
	if _, err := s.Clients.Get(ctx, clientID); err != nil {
		return refusal.WithMessage(err, refusal.NotFound, errNoApp.Message)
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
