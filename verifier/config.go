package verifier

import (
	"cmp"
	"context"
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
	// minStaleness leaves room for two polls of a second and one that is lost.
	minStaleness          = 5 * time.Second
	defaultMaxRevocations = 1_000_000
)

// Config describes a [Verifier]. Issuer is required, and Audiences or Resource.
type Config struct {
	// Issuer is the server's LATCHKEY_ISSUER. Use https on any network that you do not trust.
	Issuer string
	// Audiences are this resource server's names. A token must be for one of
	// them. Add Issuer + "/compat" to accept the compat dialects' tokens.
	Audiences []string

	// Resource is this server's public URL, such as https://mcp.example.com/mcp, and by default its one
	// audience. With it, challenges lead clients to [Verifier.Metadata], and DPoP tokens are accepted.
	Resource string
	// Scopes are those that a client should ask for at first. They need Resource.
	Scopes []string
	// RequireDPoP refuses bearer tokens. It needs Resource.
	RequireDPoP bool
	// SpendProof remembers a DPoP proof's id until a time, and reports whether it is new. Nil means this
	// process's memory, so replicas must share one, such as a unique insert or Redis's SET NX.
	SpendProof func(ctx context.Context, id string, until time.Time) (isNew bool, err error)

	// ClientID and ClientSecret are those of any confidential client. With them
	// the revocation feed is followed. Without them a token is good until it expires.
	ClientID     string
	ClientSecret string

	// MaxStaleness is how far the revocations may fall behind the issuer's
	// before tokens fail with [ErrUnavailable]. Zero means no limit. Any other
	// value needs credentials and must be five seconds or more.
	MaxStaleness time.Duration
	// MaxRevocations bounds memory; zero means a million. While more are in
	// force, tokens fail with [ErrUnavailable].
	MaxRevocations int

	// Leeway is how long a token is accepted after it expires, for clocks that
	// differ. It can be a minute at most.
	Leeway time.Duration

	// HTTPClient reaches the issuer; nil means a client of the Verifier's own.
	// Its Timeout is ignored, since each request has its own, and no redirect is followed.
	HTTPClient *http.Client
	// Logger is told when the background work starts to fail and when it
	// recovers; nil means [slog.Default].
	Logger *slog.Logger
}

// complete fills in the defaults, and reports every bad field at once.
func (c Config) complete() (Config, error) {
	var problems []error
	require := func(ok bool, problem string) {
		if !ok {
			problems = append(problems, errors.New(problem))
		}
	}
	const bareURL = " must be an http or https URL without credentials, query or fragment"
	require(isBareURL(c.Issuer), "Config.Issuer"+bareURL)
	require(c.Resource == "" || isBareURL(c.Resource) && isWord(c.Resource), "Config.Resource"+bareURL)
	require(c.Resource != "" || len(c.Scopes) == 0 && !c.RequireDPoP && c.SpendProof == nil,
		"Config.Scopes, Config.RequireDPoP and Config.SpendProof need Config.Resource")
	require(!slices.ContainsFunc(c.Scopes, func(scope string) bool { return !isWord(scope) }),
		"each of Config.Scopes must be one scope")
	if len(c.Audiences) == 0 && c.Resource != "" {
		c.Audiences = []string{c.Resource}
	}
	require(len(c.Audiences) > 0 && !slices.Contains(c.Audiences, ""),
		"Config.Audiences needs a name, and none may be empty")
	require((c.ClientID == "") == (c.ClientSecret == ""),
		"Config.ClientID and Config.ClientSecret must be set together")
	require(c.MaxStaleness == 0 || c.MaxStaleness >= minStaleness, "Config.MaxStaleness must be zero or at least 5s")
	require(c.MaxStaleness == 0 || c.ClientID != "", "Config.MaxStaleness needs client credentials to follow the feed")
	require(c.MaxRevocations >= 0, "Config.MaxRevocations must not be negative")
	require(c.Leeway >= 0 && c.Leeway <= maxLeeway, "Config.Leeway must be between zero and 1m")

	c.Issuer = strings.TrimRight(c.Issuer, "/")
	c.Audiences, c.Scopes = slices.Clone(c.Audiences), slices.Clone(c.Scopes)
	if c.SpendProof == nil {
		c.SpendProof = new(spentProofs).spend
	}
	c.MaxRevocations = cmp.Or(c.MaxRevocations, defaultMaxRevocations)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c, errors.Join(problems...)
}

func isBareURL(text string) bool {
	parsed, err := url.Parse(text)
	return err == nil && (parsed.Scheme == "https" || parsed.Scheme == "http") && parsed.Host != "" &&
		parsed.User == nil && !strings.ContainsAny(text, "?#")
}
