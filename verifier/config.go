package verifier

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	// maxLeeway is how long the feed lists an entry after its tokens have expired.
	maxLeeway = time.Minute
	// minStaleness leaves room for two one-second polls and one lost poll.
	minStaleness          = 5 * time.Second
	defaultMaxRevocations = 1_000_000
)

// Config configures a [Verifier]. It needs Issuer, and at least one of Audiences and Resource.
type Config struct {
	// Issuer is the server's LATCHKEY_ISSUER. Use https on any network that you do not trust.
	Issuer string
	// Audiences are this resource server's names. A token's aud must include one of them. Add Issuer + "/compat" to
	// accept the tokens of the compat dialects.
	Audiences []string

	// Resource is this server's public URL, such as https://mcp.example.com/mcp. It is the default for Audiences. If it
	// is set, challenges point clients to [Verifier.Metadata], and DPoP tokens are accepted.
	Resource string
	// Scopes are the scopes that a client should request first. Setting them requires Resource.
	Scopes []string
	// RequireDPoP rejects bearer tokens. Setting it requires Resource.
	RequireDPoP bool
	// SpendProof stores a DPoP proof's ID until the given time, and reports whether the ID is new. If it is nil, IDs
	// are kept in memory. Replicas need a shared store instead, such as a unique insert or Redis's SET NX.
	SpendProof func(ctx context.Context, id string, until time.Time) (isNew bool, err error)

	// ClientID and ClientSecret are the credentials of a confidential client that belongs to no organisation. If they
	// are set, the Verifier follows the revocation feed. Otherwise it accepts a token until the token expires.
	ClientID     string
	ClientSecret string
	// APIKeys also accepts API keys as bearer tokens. Each use of a key costs a request to the issuer. It requires the
	// API's own ClientID and ClientSecret, and cannot be combined with RequireDPoP.
	APIKeys bool

	// MaxStaleness is how far the revocations may lag behind the issuer before tokens fail with [ErrUnavailable]. Zero
	// means no limit. Any other value requires client credentials and must be at least five seconds.
	MaxStaleness time.Duration
	// MaxRevocations limits the revocations kept in memory. Zero means a million. While more than this are in force,
	// tokens fail with [ErrUnavailable].
	MaxRevocations int

	// Leeway is how long a token is accepted after it expires, to allow for clock skew. The maximum is one minute.
	Leeway time.Duration

	// HTTPClient makes the requests to the issuer. If it is nil, the Verifier creates its own. The client's Timeout is
	// ignored, because each request sets its own. Redirects are never followed.
	HTTPClient *http.Client
	// Logger records when the background work starts to fail and when it recovers. The default is [slog.Default].
	Logger *slog.Logger
}

// normalize fills in the defaults, and reports all invalid fields at once.
func (c Config) normalize() (Config, error) {
	var problems []error
	require := func(ok bool, problem string) {
		if !ok {
			problems = append(problems, errors.New(problem))
		}
	}
	const bareURL = " must be an http or https URL without credentials, query or fragment"
	require(isBareURL(c.Issuer), "Config.Issuer"+bareURL)
	require(c.Resource == "" || isBareURL(c.Resource) && isScopeToken(c.Resource), "Config.Resource"+bareURL)
	require(c.Resource != "" || len(c.Scopes) == 0 && !c.RequireDPoP && c.SpendProof == nil,
		"Config.Scopes, Config.RequireDPoP and Config.SpendProof need Config.Resource")
	require(!slices.ContainsFunc(c.Scopes, func(scope string) bool { return !isScopeToken(scope) }),
		"each of Config.Scopes must be one scope")
	if len(c.Audiences) == 0 && c.Resource != "" {
		c.Audiences = []string{c.Resource}
	}
	require(len(c.Audiences) > 0 && !slices.Contains(c.Audiences, ""),
		"Config.Audiences needs a name, and none may be empty")
	require((c.ClientID == "") == (c.ClientSecret == ""),
		"Config.ClientID and Config.ClientSecret must be set together")
	require(!c.APIKeys || c.ClientID != "", "Config.APIKeys needs the API's client credentials")
	require(!c.APIKeys || !c.RequireDPoP, "Config.APIKeys cannot be set with Config.RequireDPoP: a key has no proof")
	require(c.MaxStaleness == 0 || c.MaxStaleness >= minStaleness, "Config.MaxStaleness must be zero or at least 5s")
	require(c.MaxStaleness == 0 || c.ClientID != "", "Config.MaxStaleness needs client credentials to follow the feed")
	require(c.MaxRevocations >= 0, "Config.MaxRevocations must not be negative")
	require(c.Leeway >= 0 && c.Leeway <= maxLeeway, "Config.Leeway must be between zero and 1m")

	c.Issuer = strings.TrimRight(c.Issuer, "/")
	c.Audiences, c.Scopes = slices.Clone(c.Audiences), slices.Clone(c.Scopes)
	if c.SpendProof == nil {
		c.SpendProof = new(replayCache).consume
	}
	c.MaxRevocations = cmp.Or(c.MaxRevocations, defaultMaxRevocations)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c, errors.Join(problems...)
}

// authorization returns the header that authenticates the client (RFC 6749 §2.3.1).
func (c Config) authorization() string {
	credentials := url.QueryEscape(c.ClientID) + ":" + url.QueryEscape(c.ClientSecret)
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func isBareURL(text string) bool {
	parsed, err := url.Parse(text)
	return err == nil && (parsed.Scheme == "https" || parsed.Scheme == "http") && parsed.Host != "" &&
		parsed.User == nil && !strings.ContainsAny(text, "?#")
}
