package account

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// Proof shows who the caller is. Only this package makes one, and a session
// cannot be opened without it.
type Proof struct {
	user *storage.User
	// relay is the confidential client that passed the password on, if one did.
	relay string
	// code is the second factor, which is judged where the session is opened.
	code string
	// newKey is that of an authenticator app which the user is setting up, and which made the code.
	newKey string
	way    Way
}

// The first factors, as amr values (RFC 8176). That has none for the last two.
const (
	MethodPassword = "pwd"
	MethodUpstream = "fed"
	MethodEmail    = "email"
)

// MethodMFA is the amr value of every sign-in that had a second factor.
const MethodMFA = "mfa"

// Way is how a user has proved who they are, if not by a password of ours.
type Way struct {
	Method    string `json:"method,omitzero"`
	PasskeyID string `json:"passkey,omitzero"`

	UpstreamID        string `json:"upstream,omitzero"`
	UpstreamSessionID string `json:"upstream_session,omitzero"`
	// EndsAt, unless zero, is the limit of the sessions that come from it.
	EndsAt storage.Instant `json:"ends_at,omitzero"`

	// TicketHash names a mailed code, which is spent with the session's opening.
	TicketHash string `json:"ticket,omitzero"`
}

// By is the proof of a user for whom an upstream or their mailbox has just vouched. The code is their second factor.
func By(user *storage.User, way Way, code string) *Proof {
	return &Proof{user: user, way: way, code: code}
}

// ByPasskey is the proof of a user whose passkey has just been verified, with
// their PIN or biometric. That is two factors, so no code is asked for.
func ByPasskey(user *storage.User, passkeyID string) *Proof {
	return &Proof{user: user, way: Way{PasskeyID: passkeyID}}
}

// ErrBadPasskey refuses a passkey that does not verify, or that the account does not have.
var ErrBadPasskey = refusal.New(refusal.BadCredentials,
	"This passkey was not accepted; it may have been removed from the account")

// User returns the user as they were when the proof was made.
func (p *Proof) User() *storage.User { return p.user }

// Relay names the confidential client that passed the password on, if one did.
func (p *Proof) Relay() string { return p.relay }

// Code is the one-time code that came with the password.
func (p *Proof) Code() string { return p.code }

// NewKey is the key of the authenticator app that is being set up, if one is.
func (p *Proof) NewKey() string { return p.newKey }

// Way says how it was made.
func (p *Proof) Way() Way { return p.way }

// Lock holds the user's row and returns it, unless the user has been deleted,
// their password changed, or what vouched for them has gone since the proof was made.
func (p *Proof) Lock(ctx context.Context, tx storage.Handle) (*storage.User, error) {
	user, err := tx.Users().Lock(ctx, p.user.ID)
	if errors.Is(err, storage.ErrNotFound) || err == nil && user.PasswordVersion != p.user.PasswordVersion {
		return nil, ErrBadCredentials
	}
	gone := errLateCode
	switch {
	case err != nil:
	case p.way.PasskeyID != "":
		_, err = tx.Passkeys().Get(ctx, user.ID, p.way.PasskeyID)
		gone = ErrBadPasskey
	case p.way.UpstreamSessionID != "":
		_, err = tx.UpstreamSessions().ByID(ctx, p.way.UpstreamSessionID)
	case p.way.TicketHash != "":
		_, err = tx.Tickets().ByHash(ctx, p.way.TicketHash)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil, gone
	}
	return user, err
}

// Spend uses up what works only once, after Lock.
func (p *Proof) Spend(ctx context.Context, tx storage.Handle) error {
	if p.way.TicketHash == "" {
		return nil
	}
	return tx.Tickets().Consume(ctx, p.way.TicketHash)
}

// How long a right password waits for its second factor, and for an app to be installed and set up.
const (
	codeTime   = 10 * time.Minute
	enrollTime = 30 * time.Minute
)

var errLateCode = refusal.New(refusal.BadCredentials, "That took too long; sign in again")

type suspended struct {
	UserID          int64  `json:"user"`
	PasswordVersion int64  `json:"password_version"`
	Email           string `json:"email,omitzero"`
	NewKey          string `json:"new_key,omitzero"`
	Way             Way    `json:"way,omitzero"`
	HasUpstream     bool   `json:"has_upstream,omitzero"`
}

func envelopeFor(boundTo string) ticket.Envelope[suspended] {
	return ticket.Envelope[suspended]("password of " + boundTo)
}

// Suspend seals a first factor's proof for one browser, so that a page can ask for the code
// without carrying the password. A new key is for a user who first has to set up an app.
func (p *Proof) Suspend(vault *keys.Vault, boundTo, newKey string) (string, error) {
	state, life := suspended{
		UserID: p.user.ID, PasswordVersion: p.user.PasswordVersion, Way: p.way, HasUpstream: p.user.HasUpstream,
	}, codeTime
	if newKey != "" {
		state.Email, state.NewKey, life = p.user.Email, newKey, enrollTime
	}
	return envelopeFor(boundTo).Seal(vault, state, life)
}

// Resume returns a suspended proof, with the code that has now come.
func Resume(vault *keys.Vault, boundTo, sealed, code string) (*Proof, error) {
	state, ok := envelopeFor(boundTo).Open(vault, sealed)
	if !ok {
		return nil, errLateCode
	}
	user := &storage.User{
		ID: state.UserID, PasswordVersion: state.PasswordVersion, Email: state.Email, HasUpstream: state.HasUpstream,
	}
	return &Proof{user: user, code: code, newKey: state.NewKey, way: state.Way}, nil
}
