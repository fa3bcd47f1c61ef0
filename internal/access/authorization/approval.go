package authorization

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/storage"
)

// Approval is the consent on which a code is issued.
type Approval struct {
	Consent storage.Consent
	// NewConsent is set if the user has just consented. Trusted is set if the client needs no consent.
	NewConsent, Trusted bool
}

// Redeem records a new consent, or returns storage.ErrNotFound if the earlier consent has been withdrawn. It is also
// the session.RedeemFunc for a session that is opened without a code.
func (a Approval) Redeem(ctx context.Context, tx storage.Handle, _ string) error {
	switch {
	case a.NewConsent:
		return consent.Grant(ctx, tx, a.Consent)
	case a.Trusted:
		return nil
	}
	given, err := tx.Consents().Get(ctx, a.Consent.UserID, a.Consent.ClientID)
	if err == nil && !consent.Covers(given, a.Consent) {
		return storage.ErrNotFound
	}
	return err
}

// HasConsent reports whether the user has already consented to everything requested.
func (s *Store) HasConsent(requested storage.Consent) (bool, error) {
	given, err := s.DB.Consent(requested.Key())
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	}
	return consent.Covers(given, requested), err
}
