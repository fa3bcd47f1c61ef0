package session

import (
	"context"
	"strings"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Trade asks for a token with which a client acts for the user of another token.
type Trade struct {
	Subject         *token.Access
	Policy          Policy
	Scope, Audience []string
	Key             token.Confirmation
}

// Exchange signs that token (RFC 8693). It belongs to the subject token's session, and lasts no longer than that token.
func (s *Service) Exchange(ctx context.Context, trade Trade) (text string, claims *token.Access, err error) {
	from, policy := trade.Subject, trade.Policy
	principal, err := s.Check(ctx, from)
	if err != nil {
		return "", nil, err
	}
	if principal.User == nil {
		return "", nil, refusal.New(refusal.TokenInvalid, "The token is a client's own, and has no user")
	}
	if err := s.Admit(principal.Subject, from.Methods, policy.Rule); err != nil {
		return "", nil, err
	}
	user, now := principal.User, storage.Now()
	claims = &token.Access{
		Audience: trade.Audience, Common: from.Common, Authentication: from.Authentication,
		Rights: user.RightsGeneration, Confirmation: trade.Key,
		Actor:    &token.Actor{Subject: policy.ClientID, Actor: from.Actor},
		Identity: token.Release(user, principal.Permissions, trade.Scope).Brief(),
		Custom:   token.CustomClaims(policy.Claims, user),
	}
	claims.ClientID, claims.Scope = policy.ClientID, strings.Join(trade.Scope, " ")
	claims.IssuedAt, claims.ExpiresAt = now.Unix(), min(from.ExpiresAt, now.Add(policy.AccessTTL).Unix())
	signer, err := s.Tokens.Signer(ctx)
	if err == nil {
		text, err = signer.Access(claims)
	}
	if err == nil && len(text) > token.MaxBytes {
		err = refusal.New(refusal.Invalid, "The new token would not fit in a header; ask for fewer scopes")
	}
	if err == nil {
		err = s.recordExchange(ctx, from, claims)
	}
	if err == nil { // A revocation that has missed the record has committed by now.
		err = s.CheckClaims(ctx, from)
	}
	if err != nil {
		return "", nil, err
	}
	return text, claims, nil
}

func (s *Service) recordExchange(ctx context.Context, from, to *token.Access) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		err := tx.Exchanges().Insert(ctx, &storage.Exchange{
			ID: to.ID, ParentID: from.ID, ParentClientID: from.ClientID, ExpiresAt: storage.At(to.Expiry()),
		})
		if err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{
			Action: audit.TokenExchanged, UserID: to.UserID(), ClientID: to.ClientID,
			Detail: strings.TrimSpace("from " + from.ClientID + " to " + strings.Join(to.Audience, ",") + " " +
				to.Scope),
		})
	})
}
