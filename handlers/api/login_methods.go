package api

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/recovery"
)

// LoginByMail checks a code or link that was sent by email, and opens a session.
func (o *Operations) LoginByMail(ctx context.Context, mailed recovery.MailedSignIn, otp string) (*Tokens, error) {
	auth, err := o.Recovery.SignIn(ctx, mailed, otp, account.ConfirmedByMail)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, auth)
}

// LoginByHandoff redeems a handoff code from the hosted sign-in pages, and opens a session.
func (o *Operations) LoginByHandoff(ctx context.Context, code, verifier string) (*Tokens, error) {
	issued, err := o.Handoffs.Redeem(ctx, code, verifier, o.Policy)
	if err != nil {
		return nil, err
	}
	return o.sign(issued, GrantLogin)
}

// AcceptInvitation creates the invited account, or adds the roles to an existing one, and opens a session.
func (o *Operations) AcceptInvitation(
	ctx context.Context, token string, profile account.Profile, password string,
) (*Tokens, error) {
	invited, err := o.Invitations.Find(ctx, token)
	if err != nil {
		return nil, err
	}
	auth, err := o.Invitations.AcceptWithPassword(ctx, o.Accounts, invited, invitation.PasswordAcceptance{
		Profile: profile, Password: password, ClientID: o.Policy.ClientID, Confirmed: account.ConfirmedByPassword,
	})
	if err != nil {
		return nil, err
	}
	return o.open(ctx, auth)
}
