package api

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// offerEnrollment adds to a refused login the token with which its user can set up an authenticator app.
// The token is the sealed proof of the first factor, with the new app's key.
func (o *Operations) offerEnrollment(proof *account.Proof, unenrolled error) error {
	refused := *refusal.From(unenrolled)
	token, err := proof.Suspend(o.Accounts.Vault, o.Policy.ClientID, mfa.NewSecret())
	if err != nil {
		return err
	}
	refused.EnrollmentToken = token
	return &refused
}

// DescribeEnrollment returns what the authenticator app needs.
func (o *Operations) DescribeEnrollment(token string) (mfa.Enrollment, error) {
	proof, err := account.Resume(o.Accounts.Vault, o.Policy.ClientID, token, "")
	if err != nil {
		return mfa.Enrollment{}, err
	}
	return o.Sessions.Factors.Describe(proof.User(), proof.NewKey())
}

// LoginByEnrollment takes the app's first code, sets the app up, and opens a session.
func (o *Operations) LoginByEnrollment(ctx context.Context, token, code string) (*Tokens, error) {
	proof, err := account.Resume(o.Accounts.Vault, o.Policy.ClientID, token, code)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, proof)
}

// RecoveryCodes are those of the app that was set up for this login, if one was.
func (t *Tokens) RecoveryCodes() []string { return t.grant.RecoveryCodes }
