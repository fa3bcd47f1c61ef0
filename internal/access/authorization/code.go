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
	// CodeLife is how long a code can be redeemed.
	CodeLife = time.Minute
	// codeMemory is how long a second use of a code still ends the session that it made.
	codeMemory = time.Hour

	codes ticket.Kind[Code] = "authorization code"
)

// Code is what an authorization code stands for.
type Code struct {
	SignInID    string          `json:"sign_in"`
	RedirectURI string          `json:"redirect_uri,omitzero"`
	Challenge   string          `json:"challenge,omitzero"`
	Nonce       string          `json:"nonce,omitzero"`
	Scope       []string        `json:"scope"`
	Audience    []string        `json:"audience"`
	Requested   token.Requested `json:"claims,omitempty"`
	// AudienceNamed says that the request named its audiences.
	AudienceNamed bool `json:"audience_named,omitzero"`
	// AllowedClaims are the custom claims about the user that the client had when the code was issued.
	AllowedClaims *storage.Lines `json:"allowed_claims,omitzero"`
	// Key is the thumbprint of the DPoP key that the request named.
	Key string `json:"dpop_jkt,omitzero"`
	// StepUp says that the request asked for a second factor.
	StepUp   bool            `json:"step_up,omitzero"`
	RedeemBy storage.Instant `json:"redeem_by"`
	// SessionID is set once the code has been redeemed.
	SessionID string `json:"session,omitzero"`
}

// Approval is a user's word on which a code is issued.
type Approval struct {
	Consent storage.Consent
	// JustGiven says that the consent is new, and Trusted that none is needed.
	JustGiven, Trusted bool
}

// IssueCode stores a code. It records the consent, or makes sure that it has not just been withdrawn.
func (s *Store) IssueCode(ctx context.Context, text string, code Code, approval Approval) error {
	code.RedeemBy = storage.Now().Add(CodeLife)
	issued := codes.New(text, approval.Consent.ClientID, codeMemory, code)
	issued.UserID = approval.Consent.UserID
	if err := issued.Encode(); err != nil {
		return err
	}
	if !approval.JustGiven {
		if done, err := s.issuing.Try(ctx, s.DB, newCode{&issued.Ticket, approval}, issueBatch); done || err != nil {
			return err
		}
	}
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().Hold(ctx, issued.UserID); err != nil {
			return err
		}
		if err := approval.settle(ctx, tx); err != nil {
			return err
		}
		return tx.Tickets().Insert(ctx, &issued.Ticket)
	})
}

type newCode struct {
	*storage.Ticket
	Approval
}

// issueBatch stores the codes of the users who are not locked and whose consent stands, and reports which those are.
func issueBatch(ctx context.Context, tx storage.Handle, asks []newCode) ([]bool, error) {
	userIDs, keys := make([]int64, len(asks)), make([]storage.ConsentKey, len(asks))
	for i, ask := range asks {
		userIDs[i], keys[i] = ask.UserID, ask.Consent.Key()
	}
	held, err := tx.Users().HoldFree(ctx, userIDs)
	if err != nil {
		return nil, err
	}
	given, err := tx.Consents().Among(ctx, keys)
	if err != nil {
		return nil, err
	}
	var tickets []*storage.Ticket
	done := make([]bool, len(asks))
	for i, ask := range asks {
		if slices.Contains(held, ask.UserID) && ask.standsWith(given[keys[i]]) {
			done[i], tickets = true, append(tickets, ask.Ticket)
		}
	}
	if len(tickets) == 0 {
		return done, nil
	}
	return done, tx.Tickets().Insert(ctx, tickets...)
}

// Redeem is the step for a session that is opened at once, without a code.
func (a Approval) Redeem(ctx context.Context, tx storage.Handle, _ string) error {
	return a.settle(ctx, tx)
}

func (a Approval) settle(ctx context.Context, tx storage.Handle) error {
	if a.JustGiven {
		return consent.Give(ctx, tx, a.Consent)
	}
	given, err := tx.Consents().Among(ctx, []storage.ConsentKey{a.Consent.Key()})
	if err == nil && !a.standsWith(given[a.Consent.Key()]) {
		return storage.ErrNotFound
	}
	return err
}

// standsWith reports whether an earlier approval still holds, given the stored consent, which may be nil.
func (a Approval) standsWith(given *storage.Consent) bool {
	return a.Trusted || consent.Includes(given, a.Consent)
}

// HasConsent reports whether a user has already allowed all that is asked.
func (s *Store) HasConsent(asked storage.Consent) (bool, error) {
	given, err := s.DB.Consent(asked.Key())
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	}
	return consent.Includes(given, asked), err
}

// FindCode reads a code, which may have expired or been redeemed.
func (s *Store) FindCode(text string) (*ticket.Ticket[Code], error) { return codes.Read(s.DB, text) }

// ReusedError says that a code has been redeemed before.
type ReusedError struct {
	// SessionID is the session that it made then.
	SessionID string
}

func (*ReusedError) Error() string { return "the code has been redeemed before" }

// RedeemCode returns the step that spends a code, or fails with a *ReusedError.
func RedeemCode(text string) session.Redeem {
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

// SwapCode is RedeemCode for a code that is still as it was found. It is nil if that one was redeemed.
func SwapCode(found ticket.Ticket[Code]) session.Swap {
	if found.State.SessionID != "" {
		return nil
	}
	return func(sessionID string) (storage.TicketSwap, error) {
		redeemed := found
		redeemed.State.SessionID = sessionID
		err := redeemed.Encode()
		return storage.TicketSwap{TicketHash: found.Hash, Was: found.Content, Becomes: redeemed.Content}, err
	}
}
