package session

import (
	"context"
	"strings"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Exchange signs a token with which a client acts for the user of the subject token (RFC 8693). The new token belongs
// to the subject token's session, and expires no later than the subject token.
func (s *Service) Exchange(ctx context.Context, from *token.Access, policy Policy) (string, *token.Access, error) {
	principal, err := s.Check(ctx, from)
	if err != nil {
		return "", nil, err
	}
	if principal.User == nil {
		return "", nil, refusal.New(refusal.TokenInvalid, "The token is a client's own, and has no user")
	}
	if from.IsFromAPIKey() {
		return "", nil, refusal.New(refusal.TokenInvalid, "The token is from an API key, which has only one API")
	}
	if !policy.usesOrgs() {
		if principal.Org, err = s.assertedOrg(ctx, principal); err != nil {
			return "", nil, err
		}
	} else if policy.requiresOrg() && principal.Org == nil {
		return "", nil, refusal.New(refusal.TokenInvalid, "The client requires a token for an organisation")
	}
	issued, err := s.newIssuedSession(ctx, policy)
	if err != nil {
		return "", nil, err
	}
	source := token.Source{
		Common: from.Common, Authentication: principal.Authentication(), Scope: policy.Scope, Key: policy.Key,
		Client: policy.Client, User: principal.User, Permissions: principal.Permissions, Org: principal.Org,
		Actor: &token.Actor{Subject: policy.ClientID, Actor: from.Actor},
	}
	source.ClientID, source.IssuedAt = policy.ClientID, issued.issuedAt.Unix()
	source.ExpiresAt = min(from.ExpiresAt, issued.issuedAt.Add(policy.AccessTTL).Unix())
	source.Audience, err = issued.access.checkForIssue(principal.Subject, principal.AuthMethods, policy.Request)
	if err != nil {
		return "", nil, err
	}
	if issued.Claims, err = s.Hooks.Build(ctx, issued.signer, source); err != nil {
		return "", nil, err
	}
	text, err := issued.AccessToken()
	if err == nil {
		err = s.recordExchange(ctx, from, issued.Claims)
	}
	if err == nil { // Check again, in case a concurrent revocation missed the new record.
		_, err = s.CheckClaims(ctx, from)
	}
	if err != nil {
		return "", nil, err
	}
	return text, issued.Claims, nil
}

func (s *Service) recordExchange(ctx context.Context, from, to *token.Access) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		err := tx.Exchanges().Insert(ctx, &storage.Exchange{
			ID: to.ID, ParentID: from.ID, ParentClientID: from.ClientID, ExpiresAt: storage.At(to.Expiry()),
		})
		if err != nil {
			return err
		}
		detail := "from " + from.ClientID + " to " + strings.Join(to.Audience, ",") + " " + to.Scope
		return audit.Record(ctx, tx, audit.Event{
			Action: audit.TokenExchanged, UserID: to.UserID(), ClientID: to.ClientID, Detail: strings.TrimSpace(detail),
		})
	})
}
