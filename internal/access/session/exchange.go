package session

import (
	"context"
	"strings"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Exchange signs a token with which a client acts for the user of another token (RFC 8693).
// It belongs to the subject token's session, and lasts no longer than that token.
func (s *Service) Exchange(ctx context.Context, from *token.Access, policy Policy) (string, *token.Access, error) {
	principal, err := s.Check(ctx, from)
	if err != nil {
		return "", nil, err
	}
	if principal.User == nil {
		return "", nil, refusal.New(refusal.TokenInvalid, "The token is a client's own, and has no user")
	}
	grant, err := s.newGrant(ctx, policy)
	if err != nil {
		return "", nil, err
	}
	source := token.Source{
		Common: from.Common, Authentication: principal.Authentication(), Scope: policy.Scope, Key: policy.Key,
		Client: policy.Client, User: principal.User, Permissions: principal.Permissions,
		Actor: &token.Actor{Subject: policy.ClientID, Actor: from.Actor},
	}
	source.ClientID, source.IssuedAt = policy.ClientID, grant.issuedAt.Unix()
	source.ExpiresAt = min(from.ExpiresAt, grant.issuedAt.Add(policy.AccessTTL).Unix())
	if source.Audience, err = grant.access.audienceOf(principal.Subject, principal.SignIn, policy.Request); err != nil {
		return "", nil, err
	}
	if grant.Claims, err = grant.signer.Build(source); err != nil {
		return "", nil, err
	}
	text, err := grant.AccessToken()
	if err == nil {
		err = s.recordExchange(ctx, from, grant.Claims)
	}
	if err == nil { // A revocation that has missed the record has committed by now.
		_, err = s.CheckClaims(ctx, from)
	}
	if err != nil {
		return "", nil, err
	}
	return text, grant.Claims, nil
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
