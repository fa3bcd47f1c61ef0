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

	// maxDocumentIDBytes keeps a client ID short enough for a token, and for readers of the revocation feed.
	maxDocumentIDBytes = 400
)

var (
	dynamicID      = regexp.MustCompile(`^dcr_[A-Z2-7]{26}$`)
	documentHandle = regexp.MustCompile(`^doc_[0-9a-f]{32}$`)

	// A self-registered client may always request baseScopes, and never roleScopes.
	baseScopes = []string{token.ScopeOpenID, token.ScopeProfile, token.ScopeEmail, token.ScopeOffline}
	roleScopes = []string{token.ScopeRoles, token.ScopeGroups}
)

// NewDynamicID returns a client ID for a dynamic registration (RFC 7591).
func NewDynamicID() string { return "dcr_" + rand.Text()[:26] }

// IsSelfRegistered reports whether an id has the form of a client that registered itself.
func IsSelfRegistered(id string) bool {
	return strings.HasPrefix(id, "dcr_") && dynamicID.MatchString(id) || DocumentHost(id) != ""
}

// DocumentHost returns the host of a client ID that is the URL of a metadata document. It returns "" for any other ID.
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

// Handle returns the key under which a client's registration is stored. For a metadata document's URL that is a hash,
// which fits in a path. Any other ID, or a handle, is returned unchanged.
func Handle(id string) string {
	if DocumentHost(id) == "" {
		return id
	}
	sum := sha256.Sum256([]byte(id))
	return "doc_" + hex.EncodeToString(sum[:16])
}

// IsHandle reports whether a text has the form of a registration's handle.
func IsHandle(text string) bool {
	return dynamicID.MatchString(text) || documentHandle.MatchString(text)
}

// MetadataOf returns the metadata that was accepted for a registration.
func MetadataOf(row *storage.Registration) (metadata Metadata, err error) {
	err = json.Unmarshal([]byte(row.Metadata), &metadata)
	return metadata, err
}

// loadRegistered builds a client from its registration. The client gets the scopes and audiences of every open API.
func (r *Registry) loadRegistered(ctx context.Context, id string) (*storage.Client, error) {
	row, err := r.db.Registrations().ByHandle(ctx, Handle(id))
	if err != nil {
		return nil, err
	}
	if row.Blocked {
		return nil, storage.ErrNotFound
	}
	metadata, err := MetadataOf(row)
	if err != nil {
		return nil, err
	}
	c := &storage.Client{
		ID: row.ClientID, Type: TypeRegistered, Registration: row, Name: metadata.Name,
		Public: metadata.AuthMethod == AuthNone, SecretHash: row.SecretHash, JWKS: string(metadata.JWKS),
		JWKSURI: metadata.JWKSURI, DPoP: metadata.DPoP, Grants: metadata.Grants, RedirectURIs: metadata.RedirectURIs,
		Scopes: baseScopes, RefreshGrace: new(storage.Millis(defaultRefreshGrace.Milliseconds())),
	}
	c.OpenAPIs, err = r.db.Clients().Open(ctx)
	for _, api := range c.OpenAPIs {
		c.Scopes = set.Union(c.Scopes, set.Without(api.Scopes, roleScopes))
		c.Audiences = set.Union(c.Audiences, api.Audiences)
	}
	return c, err
}

// ForResource narrows a self-registered client to the first open API among the audiences. The result has only that
// API's scopes, audiences and access rule. Any other client is returned unchanged.
func ForResource(c *storage.Client, audiences []string) *storage.Client {
	if c.Registration == nil {
		return c
	}
	narrowed := *c
	narrowed.Scopes, narrowed.Audiences = baseScopes, nil
	for _, api := range c.OpenAPIs {
		if SharesAudience(audiences, api.Audiences) {
			narrowed.Scopes = set.Union(baseScopes, set.Without(api.Scopes, roleScopes))
			narrowed.Audiences, narrowed.AccessRule = api.Audiences, api.AccessRule
			break
		}
	}
	return &narrowed
}
