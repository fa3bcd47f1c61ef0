package api

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/recovery"
)

// LoginByMail takes a mailed code or link, and opens a session.
func (o *Operations) LoginByMail(ctx context.Context, answer recovery.MailedSignIn, otp string) (*Tokens, error) {
	proof, err := o.Recovery.SignIn(ctx, answer, otp, account.ConfirmedByMail)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, proof)
}

// LoginByHandoff takes the code of a sign-in on the hosted pages, and opens a session.
func (o *Operations) LoginByHandoff(ctx context.Context, code, verifier string) (*Tokens, error) {
	grant, err := o.Handoffs.Redeem(ctx, code, verifier, o.Policy)
	if err != nil {
		return nil, err
	}
	return o.sign(grant, GrantLogin)
}

// AcceptInvitation makes the invited account, or gives the one that exists its roles, and opens a session.
func (o *Operations) AcceptInvitation(
	ctx context.Context, token string, profile account.Profile, password string,
) (*Tokens, error) {
	invited, err := o.Invitations.Find(ctx, token)
	if err != nil {
		return nil, err
	}
	proof, err := o.Invitations.AcceptWithPassword(ctx, o.Accounts, invited, invitation.PasswordAcceptance{
		Profile: profile, Password: password, ClientID: o.Policy.ClientID, Confirmed: account.ConfirmedByPassword,
	})
	if err != nil {
		return nil, err
	}
	return o.open(ctx, proof)
}
