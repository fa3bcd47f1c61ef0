package revocation

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// APIKeyTokenTTL is the longest lifetime of a token for which an API key was exchanged.
const APIKeyTokenTTL = 5 * time.Minute

// APIKeys deletes the matching keys, and returns their number. The tokens for which a key was exchanged have its ID as
// their sid, so every released verifier understands the feed's entries.
func APIKeys(ctx context.Context, tx storage.Handle, match storage.APIKeyMatch) (int, error) {
	keys, err := tx.APIKeys().Delete(ctx, match)
	if err != nil {
		return 0, err
	}
	events := make([]audit.Event, len(keys))
	for i, key := range keys {
		add(tx, storage.RevokedSession, key.ID, 0, storage.Now().Add(APIKeyTokenTTL))
		events[i] = APIKeyEvent(audit.APIKeyRevoked, key)
	}
	return len(keys), audit.Record(ctx, tx, events...)
}

// OlderAPIKeyTokens revokes the tokens for which an organisation's keys have been exchanged so far. The gen of such a
// token is the organisation's UpdatedAt, so call this before saving a change to the locked row.
func OlderAPIKeyTokens(ctx context.Context, tx storage.Handle, orgID string) error {
	org, err := tx.Orgs().Find(ctx, orgID)
	if err != nil {
		return err
	}
	keys, err := tx.APIKeys().Find(ctx, storage.APIKeyMatch{OrgID: orgID})
	for _, key := range keys {
		add(tx, storage.RevokedSession, key.ID, int64(org.UpdatedAt)+1, storage.Now().Add(APIKeyTokenTTL))
	}
	return err
}

func APIKeyEvent(action audit.Action, key *storage.APIKey) audit.Event {
	return audit.Event{Action: action, UserID: key.UserID, OrgID: key.OrgID, ClientID: key.ClientID, Detail: key.ID}
}
