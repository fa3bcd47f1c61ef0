// Package consent remembers what users have allowed clients, and takes it back.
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

// Includes reports whether a consent, which may be nil, already allows all that is asked.
func Includes(given *storage.Consent, asked storage.Consent) bool {
	return given != nil && set.Includes(given.Scope, asked.Scope) && set.Includes(given.Audience, asked.Audience) &&
		set.Includes(given.Claims, asked.Claims)
}

// Give adds to what a locked user has allowed a client.
func Give(ctx context.Context, tx storage.Handle, allowed storage.Consent) error {
	event := audit.Event{
		Action: audit.ConsentGiven, UserID: allowed.UserID, ClientID: allowed.ClientID, Detail: allowed.Scope.String(),
	}
	before, err := tx.Consents().Get(ctx, allowed.UserID, allowed.ClientID)
	switch {
	case errors.Is(err, storage.ErrNotFound):
		before = new(storage.Consent)
	case err != nil || Includes(before, allowed):
		return err
	}
	allowed.Scope, allowed.Audience, allowed.CreatedAt = set.Union(before.Scope, allowed.Scope),
		set.Union(before.Audience, allowed.Audience), storage.Now()
	allowed.Claims = set.Union(before.Claims, allowed.Claims)
	if err := tx.Consents().Put(ctx, &allowed); err != nil {
		return err
	}
	return audit.Record(ctx, tx, event)
}

// Service lists and withdraws consents.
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

// Apps returns the clients with access to a user's account, in the order of their ids.
func (s *Service) Apps(ctx context.Context, userID int64) ([]App, error) {
	grants, err := s.DB.Consents().OfUser(ctx, userID)
	if err != nil {
		return nil, err
	}
	sessions, err := s.DB.Sessions().OfUser(ctx, userID, storage.MaxPage)
	if err != nil {
		return nil, err
	}
	for _, session := range sessions {
		grants = append(grants, &storage.Consent{
			ClientID: session.ClientID, Scope: session.Scope, CreatedAt: session.CreatedAt,
		})
	}
	merged := map[string]*storage.Consent{}
	for _, grant := range grants {
		if other := merged[grant.ClientID]; other != nil {
			grant.Scope, grant.CreatedAt = set.Union(grant.Scope, other.Scope), min(grant.CreatedAt, other.CreatedAt)
		}
		merged[grant.ClientID] = grant
	}
	var apps []App
	for _, id := range slices.Sorted(maps.Keys(merged)) {
		found, err := s.Clients.Get(ctx, id)
		if refusal.Is(err, refusal.NotFound) { // deleted, or one of the server's own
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

// Withdraw takes a client's access away: the consent, its sessions and its unredeemed codes.
func (s *Service) Withdraw(ctx context.Context, userID int64, clientID string) error {
	if _, err := s.Clients.Get(ctx, clientID); err != nil {
		return refusal.Reword(err, refusal.NotFound, errNoApp.Message)
	}
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().Hold(ctx, userID); err != nil {
			return err
		}
		revoker := revocation.Revoker{Tx: tx, Metrics: s.Metrics, Reason: revocation.Consent}
		ended, err := revoker.Sessions(ctx, storage.SessionMatch{UserID: userID, ClientID: clientID})
		if err != nil {
			return err
		}
		if err := tx.Tickets().DeleteOfGrant(ctx, userID, clientID); err != nil {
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
