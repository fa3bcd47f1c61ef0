// Package apikey makes, lists and revokes API keys. Package session decides whether a key works.
package apikey

import (
	"cmp"
	"context"
	"crypto/rand"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

const (
	DefaultLifetime = 90 * 24 * time.Hour
	maxLifetime     = 3650 * 24 * time.Hour
	// maxKeys is the limit for a user, and for an organisation.
	maxKeys      = 100
	maxNameChars = 100
	hintChars    = 9
)

var (
	idPattern = regexp.MustCompile(`^key_[a-z2-7]{26}$`)

	errNoKey   = refusal.Of(refusal.NotFound, i18n.T("error.api_key.not_found"))
	errTooMany = refusal.Of(refusal.Conflict, i18n.T("error.api_key.too_many"))
)

// Service lists and revokes keys, and makes them for operators. Users make theirs through SelfService, which checks
// their password.
type Service struct {
	DB       *storage.DB
	Clients  *client.Registry
	Sessions *session.Service
	Accounts *account.Manager
}

// Request describes a new key.
type Request struct {
	// API is the ID of a client of the type api.
	API, Name string
	Scopes    []string
	// Lifetime defaults to DefaultLifetime.
	Lifetime *time.Duration
}

// Created is a new key with its text, which cannot be read again later.
type Created struct {
	*storage.APIKey
	Text string
}

// ScopesOf returns the scopes that a key for an API can have. The others only mean something in a sign-in.
func ScopesOf(api *storage.Client) []string {
	return set.Without(api.Scopes, []string{token.ScopeOpenID, token.ScopeOffline})
}

// API returns the API with an ID, if it accepts keys.
func (s *Service) API(ctx context.Context, id string) (*storage.Client, error) {
	api, err := s.Clients.Get(ctx, id)
	if refusal.Is(err, refusal.NotFound) || err == nil && !api.APIKeys {
		return nil, refusal.InvalidInput("api", i18n.T("error.api_key.no_api").With("api", refusal.Quote(id)))
	}
	return api, err
}

// newKey validates a request, and returns the key without its owner.
func (s *Service) newKey(ctx context.Context, request Request) (created Created, api *storage.Client, err error) {
	if api, err = s.API(ctx, request.API); err != nil {
		return created, nil, err
	}
	var problems refusal.Fields
	name, lifetime := strings.TrimSpace(request.Name), *cmp.Or(request.Lifetime, new(DefaultLifetime))
	if !utf8.ValidString(name) || utf8.RuneCountInString(name) > maxNameChars ||
		strings.ContainsFunc(name, unicode.IsControl) {
		problems.AddText("name", i18n.T("error.api_key.name"))
	}
	if extra := set.Without(request.Scopes, ScopesOf(api)); len(extra) > 0 {
		problems.AddText("scopes", i18n.T("error.api_key.scope").With("scope", refusal.Quote(extra[0])))
	}
	if lifetime < time.Second || lifetime > maxLifetime {
		problems.AddText("expires_in", i18n.T("error.api_key.lifetime"))
	}
	text, now := token.NewAPIKey(), storage.Now()
	hash, _ := token.HashAPIKey(text)
	return Created{Text: text, APIKey: &storage.APIKey{
		ID: "key_" + strings.ToLower(rand.Text()[:26]), Hash: hash, Hint: text[:hintChars], ClientID: api.ID,
		Name:   name,
		Scopes: set.Union(request.Scopes, nil), CreatedAt: now, ExpiresAt: now.Add(lifetime),
	}}, api, problems.Err()
}

// Owner is a user, or else an organisation.
type Owner struct {
	UserID int64
	OrgID  string
}

func ownerOf(key *storage.APIKey) Owner {
	if key.OrgID != "" {
		return Owner{OrgID: key.OrgID}
	}
	return Owner{UserID: key.UserID}
}

func (o Owner) keys() storage.APIKeyMatch {
	return storage.APIKeyMatch{UserID: o.UserID, OrgID: o.OrgID, Personal: o.UserID != 0}
}

// insert stores a key. Its owner must be locked.
func insert(ctx context.Context, tx storage.Handle, key *storage.APIKey) error {
	if all, err := tx.APIKeys().Find(ctx, ownerOf(key).keys()); err != nil {
		return err
	} else if len(all) >= maxKeys {
		return errTooMany
	}
	if err := tx.APIKeys().Insert(ctx, key); err != nil {
		return err
	}
	return audit.Record(ctx, tx, revocation.APIKeyEvent(audit.APIKeyCreated, key))
}

// List returns an owner's keys, or everyone's for the zero Owner. The caller must have checked that it may see them.
func (s *Service) List(ctx context.Context, owner Owner) ([]*storage.APIKey, error) {
	return s.DB.APIKeys().Find(ctx, owner.keys())
}

func revoke(ctx context.Context, tx storage.Handle, owner Owner, id string) error {
	if !idPattern.MatchString(id) {
		return errNoKey
	}
	match := owner.keys()
	match.ID = id
	count, err := revocation.APIKeys(ctx, tx, match)
	if err == nil && count == 0 {
		return errNoKey
	}
	return err
}

// RevokeOwn revokes one of a user's own keys.
func (s *Service) RevokeOwn(ctx context.Context, userID int64, id string) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		return revoke(ctx, tx, Owner{UserID: userID}, id)
	})
}

// RevokeInOrg revokes one of an organisation's keys, for one of its admins or for an operator.
func (s *Service) RevokeInOrg(ctx context.Context, by actor.Actor, orgID, id string) error {
	return org.Change(ctx, s.DB, by, orgID, org.AsAdmin,
		func(ctx context.Context, tx storage.Handle, access org.Access) error {
			return revoke(ctx, tx, Owner{OrgID: access.Org.ID}, id)
		})
}
