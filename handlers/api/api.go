// Package api implements the first-party API's operations, independent of any wire format. Each subpackage is one
// dialect, which translates between its own JSON and these operations.
package api

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/handoff"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/access/userdata"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/captcha"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/passkey"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// The metrics count first-party tokens under these values of the label grant.
const (
	GrantLogin   = "login"
	GrantRefresh = "refresh"
)

// Operations holds the services and the token policy of one dialect.
type Operations struct {
	Accounts    *account.Service
	Sessions    *session.Service
	Recovery    *recovery.Service
	Consents    *consent.Service
	Passkeys    *passkey.Service
	Upstreams   *upstream.Registry
	Invitations *invitation.Service
	Handoffs    *handoff.Service
	APIKeys     *apikey.SelfService
	UserData    *userdata.Service
	Tokens      *token.Codec
	Metrics     *metrics.Metrics
	Cookies     *Cookies
	// Captcha is nil unless anonymous callers must do a proof of work.
	Captcha *captcha.Service

	Policy session.Policy
	// OffersEnrollment is true if the dialect has routes to set up a required second factor during login.
	OffersEnrollment bool
	// AcceptsClients is true if the dialect also accepts the tokens of clients that have been given access to it.
	AcceptsClients bool
	Proofs         dpopguard.Proofs
	// SharedCodec, if set, signs and reads the dialect's access tokens in place of the key ring.
	SharedCodec *token.SharedSecretCodec
	// AdaptClaims, if set, adapts the access token's claims to the dialect.
	AdaptClaims func(*token.Access, *storage.User)
}

type Tokens struct {
	session.Subject
	Access, Refresh string
	ExpiresIn       int64
	ExpiresAt       time.Time

	issued *session.IssuedSession
}

// TermsAcceptance is the optional field with which a registration accepts the operator's terms.
type TermsAcceptance struct {
	AcceptTerms web.LenientBool `json:"accept_terms,omitzero" doc:"The user has accepted the terms. It must be true if the server asks for that."`
}

// OrgChoice is the optional field with which a login or a refresh asks for a token for one organisation.
type OrgChoice struct {
	Organization web.LenientString `json:"organization,omitzero" doc:"The ID or slug of the organisation that the access token is for."`
}

// For returns the operations that issue tokens for the chosen organisation.
func (o *Operations) For(choice OrgChoice) *Operations {
	if choice.Organization == "" {
		return o
	}
	chosen := *o
	chosen.Policy.Org = string(choice.Organization)
	return &chosen
}

func (o *Operations) Register(ctx context.Context, signup account.Signup) (*Tokens, error) {
	auth, err := o.Accounts.Register(ctx, signup)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, auth)
}

func (o *Operations) Login(ctx context.Context, credentials account.Credentials) (*Tokens, error) {
	credentials.ClientID = o.Policy.ClientID
	auth, err := o.Accounts.Authenticate(ctx, credentials)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, auth)
}

func (o *Operations) LoginByPasskey(ctx context.Context, response passkey.Response) (*Tokens, error) {
	auth, err := o.Passkeys.FinishSignIn(ctx, o.Policy.ClientID, o.Policy.ClientID, response)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, auth)
}

// EmailLogin is the login request of the dialects that identify users only by email address.
type EmailLogin struct {
	Email    string `json:"email"`
	Password string `json:"password"`
	SecondFactor
}

// SecondFactor is the optional MFA field of a login request.
type SecondFactor struct {
	OTP string `json:"otp,omitzero" doc:"A code of the authenticator app, or a recovery code."`
}

// LoginByEmail is like Login, but the identifier must be an email address.
func (o *Operations) LoginByEmail(ctx context.Context, in EmailLogin) (*Tokens, error) {
	var problems refusal.Fields
	problems.AddText("email", account.EmailProblem(in.Email))
	problems.AddText("password", password.InputProblem(in.Password))
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return o.Login(ctx, account.Credentials{Identifier: in.Email, Password: in.Password, Code: in.OTP})
}

func (o *Operations) open(ctx context.Context, auth *account.Authentication) (*Tokens, error) {
	issued, err := o.Sessions.Open(ctx, auth, o.Policy, nil, nil)
	if refusal.Is(err, refusal.MFAUnenrolled) && o.OffersEnrollment {
		return nil, o.offerEnrollment(auth, err)
	} else if err != nil {
		return nil, err
	}
	return o.sign(issued, GrantLogin)
}

func (o *Operations) refresh(ctx context.Context, refreshToken string, fromCookie bool) (*Tokens, error) {
	if refreshToken == "" {
		return nil, refusal.InvalidField("refresh_token", "Refresh token is required")
	}
	claims, err := o.Tokens.ReadRefresh(ctx, refreshToken)
	if err != nil {
		return nil, err
	}
	policy := o.Policy
	if fromCookie && claims.Cookie { // anyone can put a stolen token into a Cookie header
		policy.Grace = max(policy.Grace, cookieGrace)
	}
	issued, err := o.Sessions.Rotate(ctx, claims, policy)
	if err != nil {
		return nil, err
	}
	return o.sign(issued, GrantRefresh)
}

// Renew exchanges a valid access token for a new one.
func (o *Operations) Renew(ctx context.Context, principal *session.Principal) (*Tokens, error) {
	issued, err := o.Sessions.Renew(ctx, principal, o.Policy)
	if err != nil {
		return nil, err
	}
	return o.sign(issued, GrantRefresh)
}

func (o *Operations) sign(issued *session.IssuedSession, grantLabel string) (_ *Tokens, err error) {
	claims, signAccess := issued.Claims, issued.AccessToken
	if o.AdaptClaims != nil {
		o.AdaptClaims(claims, issued.User)
	}
	if o.SharedCodec != nil {
		signAccess = func() (string, error) { return o.SharedCodec.Sign(claims) }
	}
	tokens := &Tokens{
		Subject: issued.Subject, ExpiresIn: claims.ExpiresAt - claims.IssuedAt, ExpiresAt: claims.Expiry(),
		issued: issued,
	}
	if tokens.Access, err = signAccess(); err != nil {
		return nil, err
	}
	if tokens.Refresh, err = issued.RefreshToken(); err != nil {
		return nil, err
	}
	o.Metrics.TokensIssued.WithLabelValues(grantLabel).Inc()
	return tokens, nil
}
