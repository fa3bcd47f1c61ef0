package client

import (
	"slices"

	"github.com/latchkey/latchkey/storage"
)

// Options is all that an operator can say of a client. The command's flags, the
// admin API's fields, and the console's form and page are made from it, in this order.
var Options = []Option{
	{
		Name: "type", Flag: "type", Kind: TypeChoice, Basic: true, Label: "Type",
		Help:  "The kind of app, which gives the rest their defaults.",
		field: func(c *storage.Client) any { return &c.Type },
	}, {
		Name: "client_id", Flag: "id", Kind: Text, Fixed: true, Basic: true, Label: "Client id",
		Help:  "Up to 64 characters, such as web-shop. It is never reused.",
		field: func(c *storage.Client) any { return &c.ID },
	}, {
		Name: "name", Flag: "name", Kind: Text, Basic: true, Label: "Name",
		Help:  "Users see it when they sign in.",
		field: func(c *storage.Client) any { return &c.Name },
	}, {
		Name: "redirect_uris", Flag: "redirect-uri", Kind: URIList, Basic: true, Label: "Redirect URIs",
		Help:  "Where a sign-in may return to: the app's callback URL, or for the type proxy its origin.",
		field: func(c *storage.Client) any { return &c.RedirectURIs },
	}, {
		Name: "public", Flag: "public", Kind: Switch, Label: "Public",
		Help:  "For browser and mobile apps, which cannot keep a secret.",
		field: func(c *storage.Client) any { return &c.Public },
	}, {
		Name: "trusted", Flag: "trusted", Kind: Switch, Label: "Trusted",
		Help: "For your own apps: users are not asked for consent.",
		Set:  "Consent is skipped: it is trusted", Unset: "No: users are asked for consent",
		field: func(c *storage.Client) any { return &c.Trusted },
	}, {
		Section: "Who may use it",
		Name:    "required_roles", Flag: "require-role", Kind: ScopeList, Label: "Required roles",
		Help: "Only users with one of these roles.", Unset: "None: every user may",
		field: func(c *storage.Client) any { return &c.RequiredRoles },
	}, {
		Name: "require_mfa", Flag: "require-mfa", Kind: Switch, Label: "Second factor required",
		Help:  "Only sign-ins with a second factor. Users who have none set one up on the way.",
		field: func(c *storage.Client) any { return &c.RequireMFA },
	}, {
		Name: "require_verified_email", Flag: "require-verified-email", Kind: Switch, Label: "Verified email required",
		Help:  "Only users whose address is verified. Set it for an app that knows its users by their address.",
		field: func(c *storage.Client) any { return &c.RequireVerifiedEmail },
	}, {
		Section: "Access",
		Name:    "grants", Flag: "grant", Kind: GrantList, Label: "Grants",
		Help:  "How it may get tokens.",
		field: func(c *storage.Client) any { return &c.Grants },
	}, {
		Name: "scopes", Flag: "scope", Kind: ScopeList, Label: "Scopes",
		Help:  "What it may ask for.",
		field: func(c *storage.Client) any { return &c.Scopes },
	}, {
		Name: "audiences", Flag: "audience", Kind: WordList, Label: "Audiences",
		Help:  "The APIs that its tokens are for. By default itself, or without a type LATCHKEY_AUDIENCE.",
		Unset: "Its own id, or without a type LATCHKEY_AUDIENCE",
		field: func(c *storage.Client) any { return &c.Audiences },
	}, {
		Name: "claims", Flag: "claim", Kind: LineList, Label: "Extra claims",
		Help:  "Each is NAME=SOURCE, from username, uuid, external_id, roles, attr.KEY or text:VALUE.",
		field: func(c *storage.Client) any { return &c.Claims },
	}, {
		Name: "open", Flag: "open", Kind: Switch, Label: "Open to self-registered clients",
		Help:  "For an API, such as an MCP server: clients that registered themselves may ask users for it.",
		field: func(c *storage.Client) any { return &c.Open },
	}, {
		Name: "exchange_to", Flag: "exchange-to", Kind: WordList, Label: "Exchange targets",
		Help:  "With the grant token_exchange: the audiences for which it may trade a user's token.",
		field: func(c *storage.Client) any { return &c.ExchangeTo },
	}, {
		Section: "Addresses",
		Name:    "post_logout_redirect_uris", Flag: "post-logout-redirect-uri", Kind: URIList,
		Label: "Redirect URIs after sign-out", Unset: "The redirect URIs, and with a type their home pages",
		Help:  "Where a logout may return to. By default the redirect URIs, and with a type their home pages.",
		field: func(c *storage.Client) any { return &c.PostLogoutURIs },
	}, {
		Name: "backchannel_logout_uri", Flag: "backchannel-logout-uri", Kind: Text, Label: "Back-channel logout URI",
		Help:  "It is posted a logout token when a user's session ends.",
		field: func(c *storage.Client) any { return &c.BackchannelLogoutURI },
	}, {
		Name: "allow_http", Flag: "allow-http", Kind: Switch, Label: "Plain http allowed",
		Help:  "Admits http redirect URIs beyond loopback, for a network that you trust.",
		field: func(c *storage.Client) any { return &c.AllowHTTP },
	}, {
		Section: "Advanced",
		Name:    secretOption, Flag: "secret-file", Kind: Secret, Label: "Your own secret",
		Help:  "Random text of 32 characters or more, in place of a generated secret.",
		field: func(*storage.Client) any { return nil },
	}, {
		Name: "id_token_alg", Flag: "id-token-alg", Kind: Text, Label: "ID token algorithm",
		Help: "What signs its ID tokens: RS256, the default, or ES256.", Unset: "RS256",
		field: func(c *storage.Client) any { return &c.IDTokenAlg },
	}, {
		Name: "jwks", Flag: "jwks", Kind: KeySet, Label: "Public keys",
		Help:  "A JWKS for private_key_jwt. With keys, the client has no secret.",
		field: func(c *storage.Client) any { return &c.JWKS },
	}, {
		// In an answer, jwks_uri is the server's.
		Name: "client_jwks_uri", Flag: "jwks-uri", Kind: Text, Label: "URL of the public keys",
		Help:  "Where it publishes its JWKS. With keys, the client has no secret.",
		field: func(c *storage.Client) any { return &c.JWKSURI },
	}, {
		Name: "workload_issuer", Flag: "workload-issuer", Kind: Text, Label: "Workload issuer",
		Help:  "The platform, such as a CI service or a cluster, whose JWT it sends in place of a secret.",
		field: func(c *storage.Client) any { return &c.WorkloadIssuer },
	}, {
		Name: "workload_subject", Flag: "workload-subject", Kind: Text, Label: "Workload subject",
		Help:  "The sub of that JWT, letter for letter.",
		field: func(c *storage.Client) any { return &c.WorkloadSubject },
	}, {
		Name: "dpop", Flag: "dpop", Kind: Switch, Label: "DPoP required",
		Help:  "It gets only tokens that are bound to its key.",
		field: func(c *storage.Client) any { return &c.DPoP },
	}, {
		Name: "refresh_grace", Flag: "refresh-grace", Kind: Duration, Label: "Refresh grace",
		Help:  "How long a spent refresh token is forgiven, up to 5 minutes. By default LATCHKEY_REFRESH_GRACE.",
		Unset: "The server's setting",
		field: func(c *storage.Client) any { return &c.RefreshGrace },
	}, {
		Name: "offline", Flag: "offline", Kind: Switch, Label: "Offline access",
		Help: "A session that is granted offline_access outlives the browser's sign-out.",
		Set:  "Outlives a sign-out", Unset: "Ends with a sign-out",
		field: func(c *storage.Client) any { return &c.Offline },
	}, {
		Name: "pkce_optional", Flag: "pkce-optional", Kind: Switch, Label: "PKCE is optional",
		Help: "Only for a confidential client whose library cannot send it.",
		Set:  "Yes", Unset: "No: it is required",
		field: func(c *storage.Client) any { return &c.PKCEOptional },
	},
}

// Shown is the options that can be read back.
var Shown = slices.DeleteFunc(slices.Clone(Options), func(option Option) bool { return option.Kind == Secret })
