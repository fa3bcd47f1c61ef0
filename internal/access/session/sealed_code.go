package session

import (
	"context"

	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/storage"
)

// SealedCode is what the transaction that opens a session must check about an authorization code that has no row.
//
// The session's own row cannot show that the code has been used, because a logout or a replay deletes that row while
// the code is still valid. The transaction therefore also records the code as consumed.
type SealedCode struct {
	// SessionID is the ID that the session gets. It also identifies the code.
	SessionID string
	// KeepUntil is when the record of the code's use can be deleted.
	KeepUntil storage.Timestamp
	// Basis is what the user must not have withdrawn.
	Basis consent.Basis
}

// ReusedCodeError is returned for an authorization code that has already been redeemed.
type ReusedCodeError struct {
	// SessionID is the session that the first redemption opened.
	SessionID string
}

func (*ReusedCodeError) Error() string { return "the code has been redeemed before" }

func (c *SealedCode) consumedID() storage.ConsumedID {
	return storage.ConsumedID{ID: "code " + c.SessionID, ExpiresAt: c.KeepUntil}
}

// Redeem consumes the code of a row-locked user. It returns storage.ErrNotFound if the consent has been withdrawn.
func (c *SealedCode) Redeem(ctx context.Context, tx storage.Handle) error {
	first, err := tx.ConsumedIDs().Add(ctx, []storage.ConsumedID{c.consumedID()})
	switch {
	case err != nil:
		return err
	case !first[0]:
		return &ReusedCodeError{SessionID: c.SessionID}
	}
	holds, err := consent.StillHold(ctx, tx, []consent.Basis{c.Basis})
	if err == nil && !holds[0] {
		return storage.ErrNotFound
	}
	return err
}

// redeemCodes is Redeem for the accepted requests of a batch. It clears accepted[i] if that code cannot be redeemed.
func redeemCodes(ctx context.Context, tx storage.Handle, requests []*openRequest, accepted []bool) error {
	bases := make([]consent.Basis, len(requests))
	for i, request := range requests {
		bases[i] = request.Code.Basis
	}
	holds, err := consent.StillHold(ctx, tx, bases)
	if err != nil {
		return err
	}
	var ids []storage.ConsumedID
	var indexes []int
	for i, request := range requests {
		if accepted[i] = accepted[i] && holds[i]; accepted[i] {
			ids, indexes = append(ids, request.Code.consumedID()), append(indexes, i)
		}
	}
	first, err := tx.ConsumedIDs().Add(ctx, ids)
	for at, isFirst := range first {
		accepted[indexes[at]] = isFirst
	}
	return err
}
