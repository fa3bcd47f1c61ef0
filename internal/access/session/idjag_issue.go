package session

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/idjag"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var errIDTokenEnded = refusal.New(refusal.TokenInvalid, "The ID token's session has ended")

// AssertionTarget is the authorization server that an ID-JAG is for, and the client's ID there.
type AssertionTarget struct{ Issuer, ClientID string }

// IssueAssertion signs an ID-JAG for the user of one of the client's ID tokens. The request's scopes and audiences are
// those of the target server.
func (s *Service) IssueAssertion(
	ctx context.Context, id *token.ID, request Request, target AssertionTarget,
) (string, error) {
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return "", err
	}
	subject, methods, err := s.checkIDToken(ctx, id, request.Client)
	if err != nil {
		return "", err
	}
	resources := request.Audience
	// An operator can give the other server, or one of its resources, an access rule by registering it as an API.
	request.Audience, request.AudienceNamed = append([]string{target.Issuer}, resources...), true
	request.Org = id.OrgID()
	if subject, err = s.withOrg(ctx, subject, request); err != nil {
		return "", err
	}
	if err := s.CheckPolicy(ctx, subject, methods, request); err != nil {
		return "", err
	}
	now, authentication := time.Now(), currentAuthentication(id.Authentication, methods)
	claims := &idjag.Claims{
		Subject: id.Subject, Audience: jwt.Audience{target.Issuer}, ClientID: target.ClientID, ID: token.NewID(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(idjag.TTL)),
		Resources: resources, Scope: strings.Join(request.Scope, " "),
		AuthTime: new(jwt.NumericDate(id.AuthTime)), Methods: authentication.Methods, Class: authentication.Class,
	}
	// The client can read the assertion, and the other server may find or create an account by the address.
	if id.Email != "" && subject.User.EmailVerified {
		claims.Email = subject.User.Email
	}
	if request.Key.Thumbprint != "" {
		claims.Confirmation = &idjag.Confirmation{Thumbprint: request.Key.Thumbprint}
	}
	text, err := signer.IDJAG(claims)
	if err != nil {
		return "", err
	}
	detail := strings.Join(slices.Concat([]string{"assertion to"}, request.Audience, request.Scope), " ")
	return text, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		return audit.Record(ctx, tx, audit.Event{
			Action: audit.TokenExchanged, UserID: subject.User.ID, ClientID: request.Client.ID, Detail: detail,
		})
	})
}

// checkIDToken returns the user of an ID token, if the token is the client's own and its session is live.
func (s *Service) checkIDToken(ctx context.Context, id *token.ID, app *storage.Client) (Subject, AuthMethods, error) {
	if id.Audience != app.ID {
		return Subject{}, AuthMethods{}, refusal.New(refusal.TokenInvalid, "The ID token is another client's")
	}
	isLive := func(state *storage.TokenState) bool { return state.SessionClientID == app.ID }
	state, err := s.tokenState(ctx,
		&token.Common{Subject: id.Subject, SessionID: id.SessionID, IssuedAt: id.IssuedAt}, "", isLive)
	if errors.Is(err, storage.ErrNotFound) || err == nil && !isLive(state) {
		err = errIDTokenEnded
	}
	if err != nil {
		return Subject{}, AuthMethods{}, err
	}
	if state.SessionImpersonator != "" { // An ID-JAG could not tell the other server of the impersonation.
		return Subject{}, AuthMethods{}, refusal.New(refusal.TokenInvalid, "The ID token is from an impersonation")
	}
	subject, err := s.subject(ctx, s.DB.Handle, &state.User)
	return subject, authMethodsOfState(state), err
}
