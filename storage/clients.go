package storage

import (
	"cmp"
	"context"

	"github.com/uptrace/bun"
)

// Client is a third-party app or a resource server.
type Client struct {
	bun.BaseModel `bun:"table:clients"`

	ID string `bun:",pk"`
	// Type is the kind of app that it was created as, or "".
	Type       string
	Name       string
	Public     bool `bun:"is_public"`
	Trusted    bool
	SecretHash []byte
	// The secret before the last rotation works until OldSecretExpiresAt.
	OldSecretHash        []byte
	OldSecretExpiresAt   Instant
	Grants               Words
	Scopes               Words
	Audiences            Words
	RedirectURIs         Words  `bun:"redirect_uris"`
	PostLogoutURIs       Words  `bun:"post_logout_uris"`
	BackchannelLogoutURI string `bun:"backchannel_logout_uri"`
	// JWKS holds the public keys of a client that has them in place of a secret.
	JWKS         string `bun:"jwks"`
	PKCEOptional bool   `bun:"pkce_optional"`
	// Offline lets a session that was granted offline_access outlive its browser's sign-out.
	Offline bool
	// AllowHTTP admits redirect URIs with plain http beyond loopback.
	AllowHTTP bool `bun:"allow_http"`
	// IDTokenAlg is "" for RS256.
	IDTokenAlg string `bun:"id_token_alg"`
	AccessRule
	// Claims are its tokens' extra claims, each as NAME=SOURCE.
	Claims Lines
	// JWKSURI is where it publishes its keys, or its platform does.
	JWKSURI string `bun:"jwks_uri"`
	// DPoP says that it gets tokens only with a proof.
	DPoP bool `bun:"dpop"`
	// ExchangeTo are the audiences for which it may trade a user's token.
	ExchangeTo Words
	// A workload authenticates with a JWT of this issuer about this subject.
	WorkloadIssuer, WorkloadSubject string
	// Open says of an API that clients which registered themselves may ask for it.
	Open bool `bun:"is_open"`
	// RefreshGrace is nil when the server's setting applies.
	RefreshGrace *Millis `bun:"refresh_grace_ms"`
	CreatedAt    Instant
	UpdatedAt    Instant
	// A deleted client's row stays, so that its id is never given out again.
	DeletedAt Instant

	// A client that registered itself has no row here. It has its Registration, and the APIs that are open to it.
	Registration *Registration `bun:"-"`
	OpenAPIs     []*Client     `bun:"-"`
}

// AccessRule says which users may have a client's tokens or, for an API, tokens that are meant for it.
type AccessRule struct {
	// RequiredRoles, if there are any, are those of which a user needs one.
	RequiredRoles        Words
	RequireMFA           bool `bun:"require_mfa"`
	RequireVerifiedEmail bool
}

// IsOpen reports whether the rule admits every user.
func (r AccessRule) IsOpen() bool {
	return len(r.RequiredRoles) == 0 && !r.RequireMFA && !r.RequireVerifiedEmail
}

// Title is what people know the client by.
func (c *Client) Title() string { return cmp.Or(c.Name, c.ID) }

// Clients is the table of OAuth clients. Its reads leave out deleted ones.
type Clients struct{ h Handle }

// Clients returns the table.
func (h Handle) Clients() Clients { return Clients{h} }

// Insert stores a new client.
func (t Clients) Insert(ctx context.Context, client *Client) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(client))
}

// ByID finds a client.
func (t Clients) ByID(ctx context.Context, id string) (*Client, error) {
	return t.one(ctx, t.h.reader.NewSelect(), id)
}

// Lock finds a client and holds its row until the transaction ends.
func (t Clients) Lock(ctx context.Context, id string) (*Client, error) {
	return t.one(ctx, t.h.forUpdate(t.h.writer.NewSelect()), id)
}

func (t Clients) one(ctx context.Context, query *bun.SelectQuery, id string) (*Client, error) {
	client := new(Client)
	if err := t.h.scan(ctx, query.Model(client).Where("id = ? AND deleted_at = 0", id)); err != nil {
		return nil, err
	}
	return client, nil
}

// All returns every client in the order of their ids.
func (t Clients) All(ctx context.Context) ([]*Client, error) { return t.where(ctx, "true") }

// Open returns the APIs that are open to clients which registered themselves.
func (t Clients) Open(ctx context.Context) ([]*Client, error) { return t.where(ctx, "is_open") }

// GuardedAPIs returns the APIs that have an access rule.
func (t Clients) GuardedAPIs(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, "type = 'api' AND (required_roles <> '' OR require_mfa OR require_verified_email)")
}

// Workloads returns the clients that authenticate with their platform's JWT.
func (t Clients) Workloads(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, "workload_issuer <> ''")
}

func (t Clients) where(ctx context.Context, condition string) (clients []*Client, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&clients).Where("deleted_at = 0").Where(condition).Order("id"))
	return clients, err
}

// Update writes the whole row.
func (t Clients) Update(ctx context.Context, client *Client) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(client).WherePK())
}

// WasDeleted reports whether an id is that of a deleted client.
func (t Clients) WasDeleted(ctx context.Context, id string) (deleted bool, err error) {
	err = t.h.scan(ctx,
		t.h.reader.NewRaw("SELECT EXISTS (SELECT 1 FROM clients WHERE id = ? AND deleted_at <> 0)", id), &deleted)
	return deleted, err
}
