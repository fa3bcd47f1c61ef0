package consent

import (
	"context"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// withdrawalRetention is how long a withdrawal is remembered. It is longer than an authorization code can be redeemed.
const withdrawalRetention = 5 * time.Minute

// Basis is what a sealed authorization code was issued on. Such a code has no row that Withdraw could delete.
type Basis struct {
	// Consent is what the user had allowed. If the client is Trusted, only its user and client count.
	Consent  storage.Consent
	Trusted  bool
	IssuedAt storage.Timestamp
}

func withdrawalID(key storage.ConsentKey) string {
	return "withdrawal " + strconv.FormatInt(key.UserID, 10) + " " + key.ClientID
}

// recordWithdrawal cancels the sealed codes that have been issued so far to a client for a row-locked user.
func recordWithdrawal(ctx context.Context, tx storage.Handle, key storage.ConsentKey) error {
	return tx.ConsumedIDs().Put(ctx,
		storage.ConsumedID{ID: withdrawalID(key), ExpiresAt: storage.Now().Add(withdrawalRetention)})
}

// StillHold reports for each basis whether the user has not withdrawn it since. The users must be row-locked.
//
// It checks the stored consent too, because a code that was issued during the withdrawal's transaction is newer than
// the record of that withdrawal.
func StillHold(ctx context.Context, tx storage.Handle, bases []Basis) ([]bool, error) {
	var keys []storage.ConsentKey
	ids := make([]string, len(bases))
	for i, basis := range bases {
		if ids[i] = withdrawalID(basis.Consent.Key()); !basis.Trusted {
			keys = append(keys, basis.Consent.Key())
		}
	}
	withdrawals, err := tx.ConsumedIDs().ByIDs(ctx, ids)
	if err != nil {
		return nil, err
	}
	given, err := tx.Consents().ByKeys(ctx, keys)
	holds := make([]bool, len(bases))
	for i, basis := range bases {
		last := withdrawals[ids[i]]
		withdrawn := last != nil && last.ExpiresAt.Add(-withdrawalRetention) >= basis.IssuedAt
		holds[i] = !withdrawn && (basis.Trusted || Covers(given[basis.Consent.Key()], basis.Consent))
	}
	return holds, err
}
