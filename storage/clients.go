package storage

import (
	"cmp"
	"context"

	"github.com/uptrace/bun"
)

// Client is an OAuth client: an app, a service or a resource server.
//
// Each field with a flag tag declares an option; package option explains the tags. A new option is tagged bun:"-",
// which stores it in the options column. The order of the fields is their order in JSON, in --help and in the console.
type Client struct {
	bun.BaseModel `bun:"table:clients"`

	Type         string   `json:"type" flag:"type" is:"basic" label:"Type" doc:"The kind of app. It sets the defaults of the other options."`
	ID           string   `bun:",pk" json:"client_id" flag:"id" is:"fixed required basic" label:"Client id" doc:"The client ID, such as web-shop. Up to 64 characters; cannot be reused after deletion."`
	Name         string   `json:"name" flag:"name" is:"basic" label:"Name" doc:"The app's name, which users see when they sign in."`
	RedirectURIs WordList `bun:"redirect_uris" json:"redirect_uris" flag:"redirect-uri" is:"basic" label:"Redirect URIs" doc:"The app's callback URLs, to which users return after signing in. For the type proxy, the app's origins."`
	Public       bool     `bun:"is_public" json:"public" flag:"public" label:"Public" doc:"The client has no secret. For browser and mobile apps, which cannot keep one."`
	Trusted      bool     `json:"trusted" flag:"trusted" label:"Trusted" on:"Consent is skipped: it is trusted" unset:"No: users are asked for consent" doc:"Users are not asked for consent. For your own apps."`

	AccessRule

	Grants           WordList `section:"Access" json:"grants" flag:"grant" is:"comma-list" label:"Grants" doc:"The grant types that the client may use to get tokens."`
	Scopes           WordList `json:"scopes" flag:"scope" is:"comma-list" label:"Scopes" doc:"The scopes that the client may request."`
	Audiences        WordList `json:"audiences" flag:"audience" label:"Audiences" unset:"The client ID, or LATCHKEY_AUDIENCE if the client has no type" doc:"The APIs that the client's tokens are for. The default is the client ID, or LATCHKEY_AUDIENCE if the client has no type."`
	Claims           LineList `json:"claims" flag:"claim" label:"Extra claims" doc:"Claims to add to tokens, each as NAME=SOURCE. SOURCE is username, uuid, external_id, roles, attr.KEY or text:VALUE. json:attr.KEY parses the attribute as JSON. A SAML app also takes email, name, given_name, family_name and groups."`
	MapRoles         LineList `bun:"-" json:"map_roles" flag:"map-role" label:"Role mappings" unset:"None: the groups are the user's roles" doc:"Mappings of the form ROLE=VALUE. The client's groups claim then holds the values of the user's mapped roles, and nothing else."`
	RequireUsername  bool     `bun:"-" json:"require_username" flag:"require-username" label:"Username required" doc:"A user who has no username chooses one while signing in. Set this for an app that names its accounts after the username."`
	OrgMode          string   `bun:"-" json:"org_mode" flag:"org-mode" label:"Organisations" unset:"off" doc:"Whether a user's tokens are for one organisation: off (the default), optional or required."`
	OrgID            string   `bun:"org_id" json:"org" flag:"org" is:"fixed" label:"Owning organisation" doc:"The ID or slug of the organisation whose machine this is. All of the client's tokens are for that organisation. Only for the type service."`
	Open             bool     `bun:"is_open" json:"open" flag:"open" label:"Open to self-registered clients" doc:"Self-registered clients may request tokens for this API, such as an MCP server. Only for the type api."`
	APIKeys          bool     `bun:"-" json:"api_keys" flag:"api-keys" label:"Accepts API keys" doc:"Users and organisations can make API keys for this API. Its scopes are those that a key can have. Only for the type api."`
	AdminPermissions []string `bun:"-" json:"admin_permissions" flag:"admin-permission" is:"comma-list" label:"Admin permissions" unset:"None: it cannot use the admin API" doc:"The server permissions with which the client's own tokens open the admin API, such as user:read. Only for the type service."`
	ExchangeTo       WordList `json:"exchange_to" flag:"exchange-to" label:"Exchange targets" doc:"The audiences for which the client may exchange a user's token. Needs the grant token_exchange."`
	AssertTo         []string `bun:"-" json:"assert_to" flag:"assert-to" label:"Assertion targets" doc:"The authorization servers for which the client may exchange a user's ID token for an ID-JAG, each as ISSUER=CLIENT_ID. CLIENT_ID is the client's ID at that server. Needs the grant token_exchange."`
	PublicPaths      []string `bun:"-" json:"public_paths" flag:"public-path" label:"Public paths" doc:"Paths that need no sign-in and get no identity headers, such as /status. Each also covers the paths below it. Only for the type proxy."`

	HomeURL              string   `section:"URLs" bun:"-" json:"home_url" flag:"home-url" label:"Home URL" doc:"Where people open the app. The start page and the account page link to it for the users who may use the app."`
	PostLogoutURIs       WordList `bun:"post_logout_uris" json:"post_logout_redirect_uris" flag:"post-logout-redirect-uri" label:"Redirect URIs after sign-out" unset:"The redirect URIs, and their origins if the client has a type" doc:"The URLs to which users may return after signing out. The default is the redirect URIs, and their origins if the client has a type."`
	BackchannelLogoutURI string   `bun:"backchannel_logout_uri" json:"backchannel_logout_uri" flag:"backchannel-logout-uri" label:"Back-channel logout URI" doc:"The URL to which Latchkey posts a logout token when a user's session ends."`
	AllowHTTP            bool     `bun:"allow_http" json:"allow_http" flag:"allow-http" label:"Plain http allowed" doc:"Allow http redirect URIs and ACS URLs on hosts other than loopback. Only for a network that you trust."`

	MetadataURL string   `section:"SAML" bun:"-" json:"metadata_url" flag:"metadata-url" for:"saml" label:"Metadata URL" doc:"For the type saml, the URL of the app's metadata. Latchkey fetches it now and every day."`
	Metadata    string   `bun:"-" json:"metadata" flag:"metadata-file" is:"large" for:"saml" label:"Metadata" doc:"For the type saml, the app's metadata as XML, instead of its URL."`
	EntityID    string   `bun:"-" json:"entity_id" flag:"entity-id" for:"saml" label:"Entity ID" doc:"The entity ID of a SAML app that has no metadata. Some apps call it the audience or the issuer."`
	ACSURLs     []string `bun:"-" json:"acs_urls" flag:"acs-url" for:"saml" label:"ACS URLs" doc:"The URLs to which assertions are posted, for a SAML app that has no metadata. The first is the default."`
	NameID      string   `bun:"-" json:"name_id" flag:"name-id" for:"saml" label:"NameID" doc:"What identifies the user to a SAML app: persistent for their UUID (the default), or email, which needs a verified email address to be required."`

	// Secret only declares the option, and stays empty. The registry stores SecretHash instead.
	Secret     string `section:"Advanced" bun:"-" json:"client_secret" flag:"secret-file" is:"secret" label:"Your own secret" doc:"A client secret to use instead of a generated one: at least 32 random characters."`
	IDTokenAlg string `bun:"id_token_alg" json:"id_token_alg" flag:"id-token-alg" label:"ID token algorithm" unset:"RS256" doc:"The algorithm that signs the client's ID tokens: RS256 (the default) or ES256."`
	JWKS       string `bun:"jwks" json:"jwks" flag:"jwks" is:"json" label:"Public keys" doc:"The client's JWKS, for private_key_jwt. A client with keys has no secret."`
	// The JSON name has a prefix because jwks_uri in a response is the URL of the server's keys.
	JWKSURI         string  `bun:"jwks_uri" json:"client_jwks_uri" flag:"jwks-uri" label:"URL of the public keys" doc:"The URL of the client's JWKS, for private_key_jwt. A client with keys has no secret."`
	WorkloadIssuer  string  `json:"workload_issuer" flag:"workload-issuer" label:"Workload issuer" doc:"The issuer of the JWT that the client sends instead of a secret, such as a CI service or a cluster."`
	WorkloadSubject string  `json:"workload_subject" flag:"workload-subject" label:"Workload subject" doc:"The exact sub claim that the workload's JWT must have."`
	DPoP            bool    `bun:"dpop" json:"dpop" flag:"dpop" label:"DPoP required" doc:"The client must send a DPoP proof, and gets only tokens that are bound to its key."`
	RefreshGrace    *Millis `bun:"refresh_grace_ms" json:"refresh_grace" flag:"refresh-grace" label:"Refresh grace" unset:"The server's setting" doc:"How long a refresh token is still accepted after its first use, up to 5 minutes. The default is LATCHKEY_REFRESH_GRACE."`
	Offline         bool    `json:"offline" flag:"offline" label:"Offline access" on:"Continues after a sign-out" unset:"Ends with a sign-out" doc:"A session with the scope offline_access continues after the user signs out of the browser."`
	PKCEOptional    bool    `bun:"pkce_optional" json:"pkce_optional" flag:"pkce-optional" label:"PKCE is optional" unset:"No: it is required" doc:"Accept authorization requests without PKCE. Only for a confidential client whose library cannot send it."`

	Options    optionsColumn
	SecretHash []byte
	// The secret from before the last rotation works until OldSecretExpiresAt.
	OldSecretHash      []byte
	OldSecretExpiresAt Timestamp
	CreatedAt          Timestamp
	UpdatedAt          Timestamp
	// A deleted client keeps its row, so that its ID is never reused.
	DeletedAt Timestamp
	// SecretRotatedAt is zero unless the current secret came from a rotation. It is stored with the options.
	SecretRotatedAt Timestamp `bun:"-" json:"secret_rotated_at"`
	// CredentialsChangedAt is when the secret, the keys or the way to authenticate last changed, or 0 if they never
	// have. It is kept in the options column, but is not an option.
	CredentialsChangedAt Timestamp `bun:"-" json:"credentials_changed_at"`
	// OrgSlug is a copy of the slug of the client's organisation, so that a grant needs no query. OrgRevision starts at
	// 1, and rises when that slug changes. Both are kept in the options column, but are not options.
	OrgSlug     string `bun:"-" json:"org_slug"`
	OrgRevision int64  `bun:"-" json:"org_revision"`

	// SAMLEntityID is that of a SAML client's app, however it was given. FetchedMetadata is the copy of MetadataURL.
	SAMLEntityID    string `bun:"saml_entity_id"`
	FetchedMetadata string `bun:"-" json:"fetched_metadata"`

	// These are set only for a self-registered client, which has no row in this table.
	Registration *Registration `bun:"-"`
	OpenAPIs     []*Client     `bun:"-"`
}

// AfterScanRow is a hook that bun calls.
func (c *Client) AfterScanRow(context.Context) error { return c.Options.decode(c) }

// AccessRule says which users may get a client's tokens. On an API, it covers every token whose audience is that API.
// IsOpen and the query in RestrictedAPIs must each test every field.
type AccessRule struct {
	RequiredRoles        WordList `section:"Who may use it" json:"required_roles" flag:"require-role" is:"comma-list" label:"Required roles" unset:"None: every user is allowed" doc:"Allow only users who have at least one of these roles."`
	RequireMFA           bool     `bun:"require_mfa" json:"require_mfa" flag:"require-mfa" label:"Second factor required" doc:"Require a second factor. A user who has none sets one up while signing in."`
	RequireVerifiedEmail bool     `json:"require_verified_email" flag:"require-verified-email" label:"Verified email required" doc:"Allow only users whose email address is verified. Set this for an app that identifies users by email address."`
}

// IsOpen reports whether the rule allows every user.
func (r AccessRule) IsOpen() bool {
	return len(r.RequiredRoles) == 0 && !r.RequireMFA && !r.RequireVerifiedEmail
}

// Title returns the name to show to people: the client's name, or else its ID.
func (c *Client) Title() string { return cmp.Or(c.Name, c.ID) }

// Clients is the table of OAuth clients. Its queries skip deleted clients, except for WasDeleted.
type Clients struct{ h Handle }

func (h Handle) Clients() Clients { return Clients{h} }

func (t Clients) Insert(ctx context.Context, client *Client) error {
	if err := client.Options.encode(client); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(client))
}

func (t Clients) ByID(ctx context.Context, id string) (*Client, error) {
	return t.one(ctx, t.h.reader.NewSelect(), id)
}

// Lock returns a client, and locks its row until the transaction ends.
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

// All returns every client, sorted by ID.
func (t Clients) All(ctx context.Context) ([]*Client, error) { return t.where(ctx, "true") }

// Search returns a page of clients, sorted by ID, and the cursor of the next page. It searches IDs and names.
func (t Clients) Search(ctx context.Context, filter ListFilter) ([]*Client, string, error) {
	return clientListing.page(ctx, t.h, t.h.reader.NewSelect().Where("deleted_at = 0"), filter)
}

var clientListing = listing[Client]{"id", "id || ' ' || name", func(c *Client) string { return c.ID }}

func (t Clients) CountUpTo(ctx context.Context, limit int) (int64, error) {
	return t.h.countUpTo(ctx, t.h.reader.NewSelect().Table("clients").Where("deleted_at = 0"), limit)
}

// Open returns the APIs that are open to self-registered clients.
func (t Clients) Open(ctx context.Context) ([]*Client, error) { return t.where(ctx, "is_open") }

// AcceptingAPIKeys returns the APIs that accept API keys.
func (t Clients) AcceptingAPIKeys(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, `type = 'api' AND options LIKE '%"api_keys":true%'`)
}

// RestrictedAPIs returns the APIs that have an access rule.
func (t Clients) RestrictedAPIs(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, "type = 'api' AND (required_roles <> '' OR require_mfa OR require_verified_email)")
}

// BySAMLEntityID returns the client of a SAML app.
func (t Clients) BySAMLEntityID(ctx context.Context, entityID string) (*Client, error) {
	client := new(Client)
	return client, t.h.scan(ctx, t.h.reader.NewSelect().Model(client).
		Where("saml_entity_id = ? AND saml_entity_id <> '' AND deleted_at = 0", entityID))
}

// SAML returns the clients of the type saml.
func (t Clients) SAML(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, "saml_entity_id <> ''")
}

// Listed returns the clients that have a home URL, are behind a proxy, or use SAML.
func (t Clients) Listed(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, `(type IN ('proxy', 'saml') OR options LIKE '%"home_url":%')`)
}

// UsingOrgs returns the clients whose users can get tokens for an organisation.
func (t Clients) UsingOrgs(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, `(options LIKE '%"org_mode":"optional"%' OR options LIKE '%"org_mode":"required"%')`)
}

// Exchanging returns the clients that may exchange a user's token.
func (t Clients) Exchanging(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, "exchange_to <> ''")
}

// Workloads returns the clients that authenticate with a JWT from a workload issuer.
func (t Clients) Workloads(ctx context.Context) ([]*Client, error) {
	return t.where(ctx, "workload_issuer <> ''")
}

func (t Clients) where(ctx context.Context, condition string) (clients []*Client, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&clients).Where("deleted_at = 0").Where(condition).Order("id"))
	return clients, err
}

// Update writes the whole row.
func (t Clients) Update(ctx context.Context, client *Client) error {
	if err := client.Options.encode(client); err != nil {
		return err
	}
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(client).WherePK())
}

func (t Clients) WasDeleted(ctx context.Context, id string) (bool, error) {
	return t.h.exists(ctx, "SELECT 1 FROM clients WHERE id = ? AND deleted_at <> 0", id)
}

// The values of a client's OrgMode. An empty mode is OrgOff.
const (
	OrgOff      = "off"
	OrgOptional = "optional"
	OrgRequired = "required"
)

// RequiresOrg reports whether every token of the client's users must be for an organisation.
func (c *Client) RequiresOrg() bool { return c.OrgMode == OrgRequired }

// UsesOrgs reports whether the client's users can get tokens for an organisation.
func (c *Client) UsesOrgs() bool { return c.OrgMode == OrgOptional || c.OrgMode == OrgRequired }
