package api

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// offerEnrollment adds an enrollment token to a refused login, with which the user can set up an authenticator app. The
// token is an envelope that holds the first factor's authentication and the new TOTP secret.
func (o *Operations) offerEnrollment(auth *account.Authentication, unenrolled error) error {
	refused := *refusal.From(unenrolled)
	token, err := auth.Suspend(o.Accounts.Vault, o.Policy.ClientID, mfa.NewSecret())
	if err != nil {
		return err
	}
	refused.EnrollmentToken = token
	return &refused
}

// DescribeEnrollment returns the TOTP details that the user enters in the authenticator app.
func (o *Operations) DescribeEnrollment(token string) (mfa.Enrollment, error) {
	auth, err := account.Resume(o.Accounts.Vault, o.Policy.ClientID, token, "")
	if err != nil {
		return mfa.Enrollment{}, err
	}
	return o.Sessions.Factors.EnrollmentFor(auth.User(), auth.NewTOTPSecret())
}

// LoginByEnrollment checks the authenticator app's first code, enrolls the app, and opens a session.
func (o *Operations) LoginByEnrollment(ctx context.Context, token, code string) (*Tokens, error) {
	auth, err := account.Resume(o.Accounts.Vault, o.Policy.ClientID, token, code)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, auth)
}

// RecoveryCodes returns the new recovery codes if this login enrolled an authenticator app.
func (t *Tokens) RecoveryCodes() []string { return t.issued.RecoveryCodes }
