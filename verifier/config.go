package verifier

import (
	"cmp"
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

// Config describes a [Verifier]. Issuer and Audiences are required.
type Config struct {
	// Issuer is the server's LATCHKEY_ISSUER. Use https on any network that you do not trust.
	Issuer string
	// Audiences are this resource server's names. A token must be for one of
	// them. Add Issuer + "/compat" to accept the compat dialects' tokens.
	Audiences []string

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
	issuer, err := url.Parse(c.Issuer)
	require(err == nil && (issuer.Scheme == "https" || issuer.Scheme == "http") && issuer.Host != "" &&
		issuer.User == nil && !strings.ContainsAny(c.Issuer, "?#"),
		"Config.Issuer must be an http or https URL without credentials, query or fragment")
	require(len(c.Audiences) > 0 &&
		!slices.Contains(c.Audiences, ""), "Config.Audiences needs a name, and none may be empty")
	require((c.ClientID == "") == (c.ClientSecret == ""),
		"Config.ClientID and Config.ClientSecret must be set together")
	require(c.MaxStaleness == 0 || c.MaxStaleness >= minStaleness, "Config.MaxStaleness must be zero or at least 5s")
	require(c.MaxStaleness == 0 || c.ClientID != "", "Config.MaxStaleness needs client credentials to follow the feed")
	require(c.MaxRevocations >= 0, "Config.MaxRevocations must not be negative")
	require(c.Leeway >= 0 && c.Leeway <= maxLeeway, "Config.Leeway must be between zero and 1m")

	c.Issuer = strings.TrimRight(c.Issuer, "/")
	c.Audiences = slices.Clone(c.Audiences)
	c.MaxRevocations = cmp.Or(c.MaxRevocations, defaultMaxRevocations)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c, errors.Join(problems...)
}
