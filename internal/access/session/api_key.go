package session

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file checks API keys. A valid key is a Principal with the claims of an access token, so that whatever accepts a
// token for an API treats a key alike.

var errBadAPIKey = refusal.New(refusal.TokenInvalid, "The API key is unknown, expired or revoked")

// Authenticate returns the bearer of an access token or an API key, for a caller that will trust the claims.
func (s *Service) Authenticate(ctx context.Context, text string) (*Principal, error) {
	if token.LooksLikeAPIKey(text) {
		principal, _, err := s.useAPIKey(ctx, text)
		return principal, err
	}
	claims, err := s.Tokens.ReadAccess(ctx, text)
	if err != nil {
		return nil, err
	}
	return s.CheckClaims(ctx, claims)
}

// useAPIKey checks a key and records its use. The source is that of the principal's claims.
func (s *Service) useAPIKey(ctx context.Context, text string) (*Principal, *token.Source, error) {
	key, err := s.storedAPIKey(text)
	if err != nil {
		return nil, nil, orBadAPIKey(err)
	}
	principal, source, err := s.principalOfKey(ctx, key)
	if err != nil {
		return nil, nil, orBadAPIKey(err)
	}
	s.recordUse(ctx, key.ID, key.LastUsedAt, func(ctx context.Context) error {
		return s.DB.APIKeys().RecordUse(ctx, key.ID)
	})
	return principal, source, nil
}

// storedAPIKey returns storage.ErrNotFound for a malformed key too, without a query.
func (s *Service) storedAPIKey(text string) (*storage.APIKeyState, error) {
	hash, wellFormed := token.HashAPIKey(text)
	if !wellFormed {
		return nil, storage.ErrNotFound
	}
	return s.DB.APIKey(hash)
}

// orBadAPIKey turns every reason why a key does not work into the refusal of a token. Outages pass through.
func orBadAPIKey(err error) error {
	switch refused := refusal.From(err); {
	case errors.Is(err, storage.ErrNotFound), errors.Is(err, upstream.ErrDeprovisioned):
		return errBadAPIKey
	case refused != nil && refused.Code != refusal.Unavailable:
		return refusal.New(refusal.TokenInvalid, refused.Message)
	}
	return err
}

// checkAPIKeyToken is Check for a token for which a key was exchanged.
func (s *Service) checkAPIKeyToken(ctx context.Context, claims *token.Access) (*Principal, error) {
	if revoked, err := s.DB.TokenRevoked(claims.ID); err != nil || revoked {
		return nil, cmp.Or(err, error(errRevoked))
	}
	key, err := s.DB.APIKey(claims.SessionID)
	if err != nil {
		return nil, orBadAPIKey(err)
	} else if claimed := claims.Org(); claimed != nil && claimed.Slug != key.OrgSlug {
		return nil, errRevoked // Another organisation may take the old slug.
	}
	principal, _, err := s.principalOfKey(ctx, key)
	if err != nil {
		return nil, orBadAPIKey(err)
	}
	principal.Claims, principal.Audience = claims, set.Intersect(claims.Audience, principal.Audience)
	return principal, nil
}

// principalOfKey is the rule for whether a key works: its API still takes keys, and its user could sign in to that API.
// The user of an organisation's key is the member who made it, but the claims do not name them.
func (s *Service) principalOfKey(ctx context.Context, key *storage.APIKeyState) (*Principal, *token.Source, error) {
	api, err := s.Clients.Get(ctx, key.ClientID)
	if err != nil && !refusal.Is(err, refusal.NotFound) {
		return nil, nil, err
	} else if err != nil || !api.APIKeys || key.ExpiresAt <= storage.Now() {
		return nil, nil, errBadAPIKey
	}
	source := &token.Source{
		Common: token.Common{
			Subject: cmp.Or(key.OrgID, strconv.FormatInt(key.UserID, 10)), ClientID: api.ID, SessionID: key.ID,
			IssuedAt: key.CreatedAt.Unix(), ExpiresAt: key.ExpiresAt.Unix(),
		},
		Authentication: token.Authentication{Methods: []string{token.MethodAPIKey}},
		Scope:          set.Intersect(key.Scopes, api.Scopes), Audience: client.AudiencesOfAPI(api), Client: api,
	}
	principal := &Principal{Client: api, Since: key.CreatedAt, Audience: source.Audience}
	if key.UserID != 0 {
		subject, err := s.subjectOfKey(ctx, key)
		if err == nil {
			err = s.CheckAPIKeyPolicy(ctx, subject, &key.APIKey, key.HasFactor, api)
		}
		if err != nil {
			return nil, nil, err
		} else if key.OrgID == "" {
			principal.Subject, source.User, source.Permissions = subject, subject.User, subject.Permissions
			principal.AuthMethods = authMethodsOfKey(&key.APIKey, key.HasFactor)
		}
	}
	if key.OrgID != "" {
		source.Org = &token.Org{Org: &storage.Org{ID: key.OrgID, Slug: key.OrgSlug}, Revision: 1}
		source.Generation = int64(key.OrgUpdatedAt) // for revocation.OlderAPIKeyTokens
	}
	principal.Org, principal.Claims = source.Org, source.Access(s.Tokens.Issuer)
	principal.Claims.ID = key.ID
	return principal, source, nil
}

func (s *Service) subjectOfKey(ctx context.Context, key *storage.APIKeyState) (Subject, error) {
	state, err := s.DB.TokenState(key.UserID, "", "")
	if err == nil && state.HasUpstream { // A key's user may never sign in again, so their directory is asked here.
		var checked bool
		user := state.User
		checked, err = s.rechecks.Run(ctx, key.ID, s.RecheckEvery, func(ctx context.Context) error {
			return s.Upstreams.RecheckDirectories(ctx, &user)
		})
		if checked && err == nil {
			state, err = s.DB.TokenState(key.UserID, "", "")
		}
	}
	if err != nil {
		return Subject{}, err
	}
	subject, err := s.subject(ctx, s.DB.Handle, &state.User)
	if err != nil || key.OrgID == "" {
		return subject, err
	}
	// A demotion deletes the key, but the recheck above may have demoted the member after the key was read.
	subject.Membership, err = s.DB.Membership(key.UserID, key.OrgID)
	if err == nil && org.LevelOf(subject.Membership.Roles) < org.AsAdmin {
		err = errBadAPIKey
	}
	return subject, err
}

// authMethodsOfKey counts the second factor with which a key was made, for as long as the user has one.
func authMethodsOfKey(key *storage.APIKey, hasFactor bool) AuthMethods {
	methods := AuthMethods{UpstreamID: key.UpstreamID, UpstreamOrgID: key.UpstreamOrgID}
	if hasFactor && key.SecondFactor {
		methods.Methods = []string{account.MethodMFA}
	}
	return methods
}

// CheckAPIKeyPolicy says why a key would not work for its user, or returns nil.
func (s *Service) CheckAPIKeyPolicy(
	ctx context.Context, subject Subject, key *storage.APIKey, hasFactor bool, api *storage.Client,
) error {
	return s.CheckPolicy(ctx, subject, authMethodsOfKey(key, hasFactor), RequestFor(api))
}

// RequestFor returns the request for access to an API alone.
func RequestFor(api *storage.Client) Request {
	return Request{Client: api, Audience: client.AudiencesOfAPI(api), AudienceNamed: true}
}

// SubjectOf returns a user with their current permissions.
func (s *Service) SubjectOf(ctx context.Context, user *storage.User) (Subject, error) {
	return s.subject(ctx, s.DB.Handle, user)
}

// FindAPIKey returns the stored key with a text, or nil. It does not check that the key works.
func (s *Service) FindAPIKey(text string) (*storage.APIKey, error) {
	key, err := s.storedAPIKey(text)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &key.APIKey, nil
}

// RevokeAPIKey revokes the key with an ID, if it still exists. The caller must have checked who is asking.
func (s *Service) RevokeAPIKey(ctx context.Context, id string) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		_, err := revocation.APIKeys(ctx, tx, storage.APIKeyMatch{ID: id})
		return err
	})
}

// ExchangeAPIKey signs a short-lived token for a key. narrow may refuse the request, or remove scopes and audiences.
func (s *Service) ExchangeAPIKey(
	ctx context.Context, text string, ttl time.Duration, narrow func(*token.Source) error,
) (string, *token.Access, error) {
	_, source, err := s.useAPIKey(ctx, text)
	if err != nil {
		return "", nil, err
	}
	// The lifetime starts before the hooks are asked, so that a revocation meanwhile outlasts the token.
	now := time.Now()
	source.IssuedAt = now.Unix()
	source.ExpiresAt = min(source.ExpiresAt, now.Add(min(ttl, revocation.APIKeyTokenTTL)).Unix())
	if err := narrow(source); err != nil {
		return "", nil, err
	}
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return "", nil, err
	}
	claims, err := s.Hooks.Build(ctx, signer, *source)
	if err != nil {
		return "", nil, err
	}
	signed, err := signer.Access(claims)
	return signed, claims, err
}
