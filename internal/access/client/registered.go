package client

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

const (
	// TypeRegistered is the type of a client that registered itself. No operator can choose it.
	TypeRegistered = "self-registered"

	// maxDocumentIDBytes leaves room in a token, and is within what followers of the feed take.
	maxDocumentIDBytes = 400
)

var (
	dynamicID      = regexp.MustCompile(`^dcr_[A-Z2-7]{26}$`)
	documentHandle = regexp.MustCompile(`^doc_[0-9a-f]{32}$`)

	// A client that registered itself may always ask for ownScopes, and never for roleScopes.
	ownScopes  = []string{token.ScopeOpenID, token.ScopeProfile, token.ScopeEmail, token.ScopeOffline}
	roleScopes = []string{token.ScopeRoles, token.ScopeGroups}
)

// NewDynamicID returns an id for a dynamic registration.
func NewDynamicID() string { return "dcr_" + rand.Text()[:26] }

// IsSelfRegistered reports whether an id has the form of a client that registered itself.
func IsSelfRegistered(id string) bool {
	return strings.HasPrefix(id, "dcr_") && dynamicID.MatchString(id) || DocumentHost(id) != ""
}

// DocumentHost returns the host of an id that is a metadata document's URL, and "" for any other.
func DocumentHost(id string) string {
	if !strings.HasPrefix(id, "https://") || len(id) > maxDocumentIDBytes || !wordPattern.MatchString(id) ||
		strings.Contains(id, "#") {
		return ""
	}
	parsed, err := url.Parse(id)
	if err != nil || parsed.User != nil || len(parsed.Path) < 2 || !wordPattern.MatchString(parsed.Host) ||
		slices.ContainsFunc(strings.Split(parsed.Path, "/"),
			func(part string) bool { return part == "." || part == ".." }) {
		return ""
	}
	return strings.ToLower(parsed.Hostname())
}

// Handle returns the key of a client's registration. A handle is its own.
func Handle(id string) string {
	if DocumentHost(id) == "" {
		return id
	}
	sum := sha256.Sum256([]byte(id))
	return "doc_" + hex.EncodeToString(sum[:16])
}

// IsHandle reports whether a text has the form of one.
func IsHandle(text string) bool {
	return dynamicID.MatchString(text) || documentHandle.MatchString(text)
}

// MetadataOf returns what a registration was granted.
func MetadataOf(row *storage.Registration) (granted Metadata, err error) {
	err = json.Unmarshal([]byte(row.Metadata), &granted)
	return granted, err
}

// loadRegistered makes a client of a registration. It has the scopes and audiences of every open API.
func (r *Registry) loadRegistered(ctx context.Context, id string) (*storage.Client, error) {
	row, err := r.db.Registrations().ByHandle(ctx, Handle(id))
	if err != nil {
		return nil, err
	}
	if row.Blocked {
		return nil, storage.ErrNotFound
	}
	granted, err := MetadataOf(row)
	if err != nil {
		return nil, err
	}
	c := &storage.Client{
		ID: row.ClientID, Type: TypeRegistered, Registration: row, Name: granted.Name,
		Public: granted.AuthMethod == AuthNone, SecretHash: row.SecretHash, JWKS: string(granted.JWKS),
		JWKSURI: granted.JWKSURI, DPoP: granted.DPoP, Grants: granted.Grants, RedirectURIs: granted.RedirectURIs,
		Scopes: ownScopes, RefreshGrace: new(storage.Millis(signInGrace.Milliseconds())),
	}
	c.OpenAPIs, err = r.db.Clients().Open(ctx)
	for _, api := range c.OpenAPIs {
		c.Scopes = set.Union(c.Scopes, set.Without(api.Scopes, roleScopes))
		c.Audiences = set.Union(c.Audiences, api.Audiences)
	}
	return c, err
}

// Toward returns a client as it is for some audiences. One that registered itself has only the scopes
// and audiences of the first open API that they name, and is under that API's access rule.
func Toward(c *storage.Client, audiences []string) *storage.Client {
	if c.Registration == nil {
		return c
	}
	aimed := *c
	aimed.Scopes, aimed.Audiences = ownScopes, nil
	for _, api := range c.OpenAPIs {
		if SharesAudience(audiences, api.Audiences) {
			aimed.Scopes, aimed.Audiences = set.Union(ownScopes, set.Without(api.Scopes, roleScopes)), api.Audiences
			aimed.AccessRule = api.AccessRule
			break
		}
	}
	return &aimed
}
