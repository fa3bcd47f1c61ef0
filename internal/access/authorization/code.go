package authorization

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// CodeTTL is how long a code can be redeemed.
	CodeTTL = time.Minute
	// codeRetention is how long a second use of a code still ends the code's session.
	codeRetention = time.Hour

	codes ticket.Kind[Code] = "authorization code"
)

// Code is the state stored with an authorization code.
type Code struct {
	BrowserSessionID string          `json:"sign_in"`
	RedirectURI      string          `json:"redirect_uri,omitzero"`
	Challenge        string          `json:"challenge,omitzero"`
	Nonce            string          `json:"nonce,omitzero"`
	Scope            []string        `json:"scope"`
	Audience         []string        `json:"audience"`
	Requested        token.Requested `json:"claims,omitempty"`
	// AudienceNamed is set if the request named its audiences explicitly.
	AudienceNamed bool `json:"audience_named,omitzero"`
	// AllowedClaims are the custom claims about the user that the client had when the code was issued.
	AllowedClaims *storage.LineList `json:"allowed_claims,omitzero"`
	// Key is the thumbprint of the DPoP key that the request named.
	Key string `json:"dpop_jkt,omitzero"`
	// StepUp is set if the request demanded a second factor.
	StepUp   bool              `json:"step_up,omitzero"`
	RedeemBy storage.Timestamp `json:"redeem_by"`
	// SessionID is set once the code has been redeemed.
	SessionID string `json:"session,omitzero"`
}

// Approval is the consent on which a code is issued.
type Approval struct {
	Consent storage.Consent
	// NewConsent is set if the user has just consented. Trusted is set if the client needs no consent.
	NewConsent, Trusted bool
}

// IssueCode stores a code. It records a new consent, or checks that the earlier consent has not been withdrawn.
func (s *Store) IssueCode(ctx context.Context, text string, code Code, approval Approval) error {
	code.RedeemBy = storage.Now().Add(CodeTTL)
	issued := codes.New(text, approval.Consent.ClientID, codeRetention, code)
	issued.UserID = approval.Consent.UserID
	if err := issued.Encode(); err != nil {
		return err
	}
	if !approval.NewConsent {
		done, err := s.codeBatches.Try(ctx, s.DB, issueRequest{&issued.Ticket, approval}, issueBatch)
		if done || err != nil {
			return err
		}
	}
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().LockRow(ctx, issued.UserID); err != nil {
			return err
		}
		if err := approval.Redeem(ctx, tx, ""); err != nil {
			return err
		}
		return tx.Tickets().Insert(ctx, &issued.Ticket)
	})
}

type issueRequest struct {
	*storage.Ticket
	Approval
}

// issueBatch stores the codes whose user is not locked and whose consent still holds, and reports which it stored.
func issueBatch(ctx context.Context, tx storage.Handle, requests []issueRequest) ([]bool, error) {
	userIDs, keys := make([]int64, len(requests)), make([]storage.ConsentKey, len(requests))
	for i, request := range requests {
		userIDs[i], keys[i] = request.UserID, request.Consent.Key()
	}
	lockedUsers, err := tx.Users().LockRowsSkipLocked(ctx, userIDs)
	if err != nil {
		return nil, err
	}
	given, err := tx.Consents().ByKeys(ctx, keys)
	if err != nil {
		return nil, err
	}
	var tickets []*storage.Ticket
	done := make([]bool, len(requests))
	for i, request := range requests {
		if slices.Contains(lockedUsers, request.UserID) && request.isCoveredBy(given[keys[i]]) {
			done[i], tickets = true, append(tickets, request.Ticket)
		}
	}
	if len(tickets) == 0 {
		return done, nil
	}
	return done, tx.Tickets().Insert(ctx, tickets...)
}

// Redeem records a new consent, or returns storage.ErrNotFound if the earlier consent has been withdrawn. It is also
// the session.RedeemFunc for a session that is opened without a code.
func (a Approval) Redeem(ctx context.Context, tx storage.Handle, _ string) error {
	if a.NewConsent {
		return consent.Grant(ctx, tx, a.Consent)
	}
	given, err := tx.Consents().ByKeys(ctx, []storage.ConsentKey{a.Consent.Key()})
	if err == nil && !a.isCoveredBy(given[a.Consent.Key()]) {
		return storage.ErrNotFound
	}
	return err
}

// isCoveredBy reports whether the approval needs no more than the stored consent, which may be nil.
func (a Approval) isCoveredBy(given *storage.Consent) bool {
	return a.Trusted || consent.Covers(given, a.Consent)
}

// HasConsent reports whether the user has already consented to everything requested.
func (s *Store) HasConsent(requested storage.Consent) (bool, error) {
	given, err := s.DB.Consent(requested.Key())
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	}
	return consent.Covers(given, requested), err
}

// FindCode reads a code, which may have expired or been redeemed.
func (s *Store) FindCode(text string) (*ticket.Ticket[Code], error) { return codes.Read(s.DB, text) }

// ReusedError is returned for a code that has already been redeemed.
type ReusedError struct {
	// SessionID is the session that the first redemption opened.
	SessionID string
}

func (*ReusedError) Error() string { return "the code has been redeemed before" }

// RedeemCode returns a function that consumes the code, or fails with a *ReusedError.
func RedeemCode(text string) session.RedeemFunc {
	return func(ctx context.Context, tx storage.Handle, sessionID string) error {
		locked, err := codes.Find(ctx, tx, text)
		if err != nil {
			return err
		}
		if earlier := locked.State.SessionID; earlier != "" {
			return &ReusedError{SessionID: earlier}
		}
		locked.State.SessionID = sessionID
		return locked.Save(ctx, tx)
	}
}

// SwapCode is the batched form of RedeemCode. It returns nil if the code had already been redeemed when it was read.
func SwapCode(found ticket.Ticket[Code]) session.SwapFunc {
	if found.State.SessionID != "" {
		return nil
	}
	return func(sessionID string) (storage.TicketSwap, error) {
		redeemed := found
		redeemed.State.SessionID = sessionID
		err := redeemed.Encode()
		return storage.TicketSwap{TicketHash: found.Hash, OldContent: found.Content, NewContent: redeemed.Content}, err
	}
}
