package authorization

import (
	"context"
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
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if _, err := tx.Users().Lock(ctx, issued.UserID); err != nil {
			return err
		}
		if err := approval.settle(ctx, tx); err != nil {
			return err
		}
		return issued.Insert(ctx, tx)
	})
}

// Redeem is the step for a session that is opened at once, without a code.
func (a Approval) Redeem(ctx context.Context, tx storage.Handle, _ string) error {
	return a.settle(ctx, tx)
}

func (a Approval) settle(ctx context.Context, tx storage.Handle) error {
	if a.JustGiven {
		return consent.Give(ctx, tx, a.Consent)
	}
	covered, err := consent.Covers(ctx, tx, a.Consent)
	if err == nil && !covered && !a.Trusted {
		return storage.ErrNotFound
	}
	return err
}

// HasConsent reports whether a user has already allowed all that is asked.
func (s *Store) HasConsent(ctx context.Context, asked storage.Consent) (bool, error) {
	return consent.Covers(ctx, s.DB.Handle, asked)
}

// FindCode reads a code, which may have expired or been redeemed.
func (s *Store) FindCode(ctx context.Context, text string) (*ticket.Ticket[Code], error) {
	return codes.Find(ctx, s.DB.Handle, text)
}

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
