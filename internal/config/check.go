package config

import (
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/latchkey/latchkey/internal/client"
	"github.com/latchkey/latchkey/internal/role"
)

const (
	minSecret    = 32
	maxURLBytes  = 200 // the issuer and audience go into every token
	makeASecret  = "make one with `openssl rand -base64 32` and give every replica the same"
	soundBcrypt  = 10
	postgresForm = "postgres://user:password@host:5432/database"
)

func (c *Config) check(purpose Purpose, problems Problems) {
	c.checkDatabase(purpose, problems)
	c.checkAddresses(purpose, problems)

	problems.oneOf("LATCHKEY_SIGNING_ALG", &c.SigningAlg, "ES256", "RS256")
	problems.lasts("LATCHKEY_ACCESS_TTL", c.AccessTTL, time.Second, 30*Day)
	problems.lasts("LATCHKEY_REFRESH_TTL", c.RefreshTTL, time.Second, longestDuration)
	problems.lasts("LATCHKEY_REFRESH_GRACE", c.RefreshGrace, 0, client.MaxGrace)
	problems.lasts("LATCHKEY_SESSION_MAX_AGE", c.SessionMaxAge, time.Second, longestDuration)
	problems.lasts("LATCHKEY_CLEANUP_INTERVAL", c.CleanupInterval, time.Second, Day)
	problems.oneOf("LATCHKEY_LOG_FORMAT", &c.LogFormat, "auto", "json", "text")

	problems.oneOf("LATCHKEY_REGISTRATION", &c.Registration, "open", "closed")
	if c.DefaultRole == role.Admin {
		problems.add("LATCHKEY_DEFAULT_ROLE", "would make everyone who registers an admin: name another role")
	}
	problems.between("BCRYPT_ROUNDS", c.BcryptRounds, 4, 18)
	if c.BcryptRounds < soundBcrypt {
		c.Warnings = append(c.Warnings, "BCRYPT_ROUNDS below 10 is for tests only")
	}
	c.checkDefaultUser(problems)
}

func (c *Config) checkDatabase(purpose Purpose, problems Problems) {
	if !c.OnSQLite() && !strings.HasPrefix(c.DatabaseURL, "postgres://") && !strings.HasPrefix(c.DatabaseURL, "postgresql://") {
		problems.add("DATABASE_URL", "must look like %s; unset it to use SQLite", postgresForm)
	}
	problems.between("LATCHKEY_DB_MAX_CONNS", c.DBMaxConns, 2, 1000)
	switch {
	case c.Secret != "" && len(c.Secret) < minSecret:
		problems.add("LATCHKEY_SECRET", "must be at least %d characters: %s", minSecret, makeASecret)
	case c.Secret == "" && !c.OnSQLite() && purpose >= ForKeys:
		problems.add("LATCHKEY_SECRET", "is required with Postgres: %s", makeASecret)
	}
}

func (c *Config) checkAddresses(purpose Purpose, problems Problems) {
	c.Issuer = strings.TrimRight(c.Issuer, "/")
	issuer := webURL(c.Issuer)
	switch {
	case c.Issuer == "":
		if purpose == ForServing && c.Addr != "" && !c.Addr.IsLoopback() {
			problems.add("LATCHKEY_ISSUER", "is required when LATCHKEY_ADDR is not loopback: "+
				"set it to the URL at which apps reach this server, such as https://auth.example.com")
		}
	case issuer == nil || issuer.User != nil || strings.ContainsAny(c.Issuer, "?#") || !fitsToken(c.Issuer):
		problems.add("LATCHKEY_ISSUER", "must be an ASCII URL of at most %d bytes without credentials, query or fragment, "+
			"such as https://auth.example.com", maxURLBytes)
	case issuer.Scheme == "http" && !isLoopback(issuer.Hostname()):
		c.Warnings = append(c.Warnings, "LATCHKEY_ISSUER is not https, so passwords and tokens travel in the clear")
	}
	if !fitsToken(c.Audience) {
		problems.add("LATCHKEY_AUDIENCE", "must be one ASCII word of at most %d bytes, such as https://api.example.com", maxURLBytes)
	}
	if c.StatusURL != "" && webURL(c.StatusURL) == nil {
		problems.add("LATCHKEY_STATUS_URL", "must be an http or https URL, such as http://localhost:2019/config/")
	}
}

func (c *Config) checkDefaultUser(problems Problems) {
	values := map[string]string{
		"DEFAULT_USER_NAME": c.DefaultUserName, "DEFAULT_USER_USERNAME": c.DefaultUserUsername,
		"DEFAULT_USER_EMAIL": c.DefaultUserEmail, "DEFAULT_USER_PASSWORD": c.DefaultUserPassword,
	}
	if c.DefaultUserName+c.DefaultUserUsername+c.DefaultUserEmail+c.DefaultUserPassword == "" {
		return
	}
	for name, value := range values {
		if value == "" {
			problems.add(name, "is missing: set all four DEFAULT_USER_ settings, or none")
		}
	}
}

func webURL(text string) *url.URL {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return nil
	}
	return parsed
}

func fitsToken(text string) bool {
	return len(text) <= maxURLBytes && !strings.ContainsFunc(text, func(r rune) bool {
		return r <= ' ' || r >= unicode.MaxASCII || r == '"' || r == '\\'
	})
}

// oneOf also gives the value the spelling of the choice that it matches.
func (p Problems) oneOf(name string, value *string, choices ...string) {
	if i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, *value) }); i >= 0 {
		*value = choices[i]
		return
	}
	p.add(name, "is %.40q: write one of %s", *value, strings.Join(choices, ", "))
}

func (p Problems) between(name string, value, least, most Count) {
	if value < least || value > most {
		p.add(name, "is %d: write a number from %d to %d", value, least, most)
	}
}

func (p Problems) lasts(name string, value Duration, least, most time.Duration) {
	if value.Duration < least || value.Duration > most {
		p.add(name, "is %s: write a duration from %s to %s", FormatDuration(value.Duration), FormatDuration(least), FormatDuration(most))
	}
}
