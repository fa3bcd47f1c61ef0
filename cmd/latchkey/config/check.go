package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/mail"
)

const (
	minSecret     = 32
	maxURLBytes   = 200 // the issuer and audience go into every token
	secretHint    = "make one with `openssl rand -base64 32` and give every replica the same value"
	minSafeRounds = 10
	postgresForm  = "postgres://user:password@host:5432/database"
)

func (c *Config) check(purpose Purpose, problems Problems) {
	c.checkDatabase(purpose, problems)
	c.checkAddresses(purpose, problems)
	c.checkTLS(problems)

	problems.oneOf("LATCHKEY_SIGNING_ALG", &c.SigningAlg, "ES256", "RS256")
	problems.duration("LATCHKEY_ACCESS_TTL", c.AccessTTL, time.Second, 30*Day)
	problems.duration("LATCHKEY_REFRESH_TTL", c.RefreshTTL, time.Second, maxDuration)
	problems.duration("LATCHKEY_REFRESH_GRACE", c.RefreshGrace, 0, client.MaxGrace)
	problems.duration("LATCHKEY_SESSION_MAX_AGE", c.SessionMaxAge, time.Second, maxDuration)
	problems.duration("LATCHKEY_JWKS_MAX_AGE", c.JWKSMaxAge, time.Second, Day)
	problems.duration("LATCHKEY_CLEANUP_INTERVAL", c.CleanupInterval, time.Second, Day)
	problems.oneOf("LATCHKEY_LOG_FORMAT", &c.LogFormat, "auto", "json", "text")

	problems.oneOf("LATCHKEY_REGISTRATION", &c.Registration, "open", "upstreams", "closed")
	problems.oneOf("LATCHKEY_CLIENT_REGISTRATION", &c.ClientRegistration, "off", "token", "open")
	problems.oneOf("LATCHKEY_EMAIL_LOGIN", &c.EmailLogin, "off", "on")
	if c.DefaultRole == role.Admin {
		problems.add("LATCHKEY_DEFAULT_ROLE", "would make everyone who registers an admin: name another role")
	}
	problems.oneOf("LATCHKEY_MFA", &c.MFA, "optional", "admins", "required")
	problems.duration("LATCHKEY_MFA_REMEMBER", c.MFARemember, 0, 365*Day)
	problems.oneOf("LATCHKEY_NEW_DEVICE_MAIL", &c.NewDeviceMail, "off", "on")
	problems.oneOf("LATCHKEY_PASSWORD_CHECK", &c.PasswordCheck, "pages", "all")
	problems.between("BCRYPT_ROUNDS", c.BcryptRounds, 4, 18)
	if c.BcryptRounds < minSafeRounds {
		c.Warnings = append(c.Warnings, "BCRYPT_ROUNDS below 10 is for tests only")
	}
	c.checkDefaultUser(problems)
	c.checkDialects(problems)
	c.checkMail(problems)
	c.checkSignup(problems)
	c.checkBranding(problems)
	problems.duration("LATCHKEY_AUDIT_RETENTION", c.AuditRetention, time.Second, maxDuration)
}

func (c *Config) checkDialects(problems Problems) {
	problems.oneOf("LATCHKEY_DIALECT", &c.Dialect, "standard", "session", "rbac")
	if c.Dialect != "standard" && !slices.Contains(c.Compat, c.Dialect) {
		problems.add("LATCHKEY_DIALECT", "is %s, which is switched off: add it to LATCHKEY_COMPAT", c.Dialect)
	}
	if c.JWTSecret != "" && len(c.JWTSecret) < minSecret {
		problems.add("JWT_SECRET", "must be at least %d characters; unset it to sign with the key ring", minSecret)
	}
	if c.JWTSecret != "" && c.JWTSecret == c.Secret {
		problems.add("JWT_SECRET", "must differ from LATCHKEY_SECRET, since other backends hold it")
	}
	if c.JWTExpiry.Duration != 0 {
		problems.duration("JWT_EXPIRY", c.JWTExpiry, time.Second, maxDuration)
	}
}

func (c *Config) checkMail(problems Problems) {
	problems.oneOf("LATCHKEY_EMAIL_VERIFICATION", &c.EmailVerification, "optional", "required", "off")
	if _, err := mail.ParseSender(c.MailFrom); err != nil && c.MailFrom+c.SMTPURL != "" {
		problems.add("LATCHKEY_MAIL_FROM", "must be the sender of mails, such as Example <login@example.com>")
	}
	var err error
	if c.SMTPURL == "" {
		if !c.Addr.IsLoopback() || c.EmailVerification == "required" {
			c.Warnings = append(c.Warnings,
				"LATCHKEY_SMTP_URL is not set, so mails are only written to outbox/ in the data directory")
		}
	} else if c.Relay, err = mail.ParseRelay(c.SMTPURL); err != nil {
		problems.add("LATCHKEY_SMTP_URL", "%s", err)
	}
}

// checkSignup runs after checkMail, which normalizes LATCHKEY_EMAIL_VERIFICATION.
func (c *Config) checkSignup(problems Problems) {
	problems.oneOf("LATCHKEY_ORG_CREATION", &c.OrgCreation, "off", "on")
	problems.oneOf("LATCHKEY_IMPERSONATION", &c.Impersonation, "off", "on")
	problems.oneOf("LATCHKEY_SELF_DELETE", &c.SelfDelete, "off", "on")
	problems.oneOf("LATCHKEY_CAPTCHA", &c.Captcha, "off", "on")
	issuer := webURL(c.Issuer)
	if c.Captcha == "on" && issuer != nil && issuer.Scheme == "http" && !isLoopback(issuer.Hostname()) &&
		!strings.HasSuffix(issuer.Hostname(), ".localhost") {
		c.Warnings = append(c.Warnings, "LATCHKEY_CAPTCHA is on, but LATCHKEY_ISSUER is not https: browsers cannot do "+
			"the proof of work, so nobody can register or ask for a mail on the pages")
	}
	if len(c.SignupDomains) > 0 && c.EmailVerification != "required" {
		c.Warnings = append(c.Warnings, "LATCHKEY_SIGNUP_DOMAINS is set, but anyone can type an address at those "+
			"domains and sign in: set LATCHKEY_EMAIL_VERIFICATION=required")
	}
}

var colourPattern = regexp.MustCompile(`^#[0-9A-Fa-f]{6}$`)

func (c *Config) checkBranding(problems Problems) {
	const maxSiteName = 60
	if !utf8.ValidString(c.SiteName) || strings.ContainsFunc(c.SiteName, unicode.IsControl) ||
		utf8.RuneCountInString(c.SiteName) > maxSiteName {
		problems.add("LATCHKEY_SITE_NAME", "must be plain text of at most %d characters", maxSiteName)
	}
	if !colourPattern.MatchString(c.Accent) {
		problems.add("LATCHKEY_ACCENT", "is %.40q: write a colour such as #3b5bdb", c.Accent)
	}
	const maxLinkBytes = 2048
	for name, link := range map[string]string{
		"LATCHKEY_HOME_URL": c.HomeURL, "LATCHKEY_TERMS_URL": c.TermsURL, "LATCHKEY_PRIVACY_URL": c.PrivacyURL,
	} {
		if link != "" && (webURL(link) == nil || len(link) > maxLinkBytes) {
			problems.add(name, "must be an http or https URL of at most %d bytes", maxLinkBytes)
		}
	}
	const maxTermsVersion = 64
	if _, problem := account.NormalizeText("", c.TermsVersion, maxTermsVersion); problem != "" {
		problems.add("LATCHKEY_TERMS_VERSION", "must be plain text of at most %d characters", maxTermsVersion)
	} else if c.TermsVersion != "" && c.TermsURL == "" {
		problems.add("LATCHKEY_TERMS_URL", "is missing, but LATCHKEY_TERMS_VERSION is set: users must be able to read "+
			"what they accept")
	}
}

var schemaPattern = regexp.MustCompile(`^[\w-]{1,63}$`)

func (c *Config) checkDatabase(purpose Purpose, problems Problems) {
	if !c.OnSQLite() && !strings.HasPrefix(c.DatabaseURL, "postgres://") &&
		!strings.HasPrefix(c.DatabaseURL, "postgresql://") {
		problems.add("DATABASE_URL", "must look like %s; unset it to use SQLite", postgresForm)
	}
	if hasUnescapedPassword(c.DatabaseURL) {
		problems.add("DATABASE_URL",
			"seems to have @ or / in its user or password: percent-encode them, as %%40 and %%2F")
	}
	problems.between("LATCHKEY_DB_MAX_CONNS", c.DBMaxConns, 2, 1000)
	problems.oneOf("LATCHKEY_DB_POOLER", &c.DBPooler, "auto", "on")
	if c.DBSchema != "" && (!schemaPattern.MatchString(c.DBSchema) || strings.HasPrefix(c.DBSchema, "pg_")) {
		problems.add("LATCHKEY_DB_SCHEMA",
			"is %.70q: name one schema, in up to 63 letters, digits, - and _, without pg_ in front", c.DBSchema)
	}
	switch {
	case c.Secret != "" && len(c.Secret) < minSecret:
		problems.add("LATCHKEY_SECRET", "must be at least %d characters: %s", minSecret, secretHint)
	case c.Secret == "" && !c.OnSQLite() && purpose >= ForKeys:
		problems.add("LATCHKEY_SECRET", "is required with Postgres: %s", secretHint)
	}
}

// hasUnescapedPassword reports whether a Postgres URL's password has an unescaped @ or /. The rest of such a password
// would be parsed as the host or the database, and so be looked up and shown in errors.
func hasUnescapedPassword(location string) bool {
	_, rest, _ := strings.Cut(location, "://")
	if end := strings.IndexAny(rest, "@/"); end >= 0 && rest[end] == '@' {
		rest = rest[end+1:]
	}
	rest, _, _ = strings.Cut(rest, "?")
	hosts, database, _ := strings.Cut(rest, "/")
	_, tail, _ := strings.Cut(database, "@") // A database name may contain @.
	return strings.Contains(hosts, "@") || strings.ContainsAny(tail, ":/")
}

func (c *Config) checkAddresses(purpose Purpose, problems Problems) {
	problems.between("LATCHKEY_MAX_CONNECTIONS", c.MaxConnections, 16, 1_000_000)
	c.Issuer = strings.TrimRight(c.Issuer, "/")
	issuer := webURL(c.Issuer)
	switch {
	case c.Issuer == "":
		if purpose == ForServing && c.Addr != "" && !c.Addr.IsLoopback() {
			problems.add("LATCHKEY_ISSUER", "is required when LATCHKEY_ADDR is not loopback: "+
				"set it to the URL at which apps reach this server, such as https://auth.example.com")
		}
	case issuer == nil || issuer.User != nil || strings.ContainsAny(c.Issuer, "?#") || !fitsToken(c.Issuer):
		problems.add("LATCHKEY_ISSUER",
			"must be an ASCII URL of at most %d bytes without credentials, query or fragment, "+
				"such as https://auth.example.com", maxURLBytes)
	case issuer.Scheme == "http" && !isLoopback(issuer.Hostname()):
		c.Warnings = append(c.Warnings, "LATCHKEY_ISSUER is not https, so passwords and tokens travel in the clear")
	}
	if !fitsToken(c.Audience) {
		problems.add("LATCHKEY_AUDIENCE",
			"must be one ASCII word of at most %d bytes, such as https://api.example.com", maxURLBytes)
	}
	if c.StatusURL != "" && webURL(c.StatusURL) == nil {
		problems.add("LATCHKEY_STATUS_URL", "must be an http or https URL, such as http://localhost:2019/config/")
	}
}

func (c *Config) checkTLS(problems Problems) {
	switch {
	case c.TLSCert == "" && c.TLSKey != "":
		problems.add("LATCHKEY_TLS_CERT", "is missing: name the PEM file with the certificate and its chain")
	case c.TLSCert != "" && c.TLSKey == "":
		problems.add("LATCHKEY_TLS_KEY",
			"is missing: name the PEM file with the private key, which may be the certificate's file")
	case c.TLSCert != "" && strings.HasPrefix(strings.ToLower(c.Issuer), "http:"):
		problems.add("LATCHKEY_ISSUER", "is http, but LATCHKEY_TLS_CERT is set: write https")
	}
	// If PEM text were treated as a path, the error from opening it would print the private key.
	for name, path := range map[string]string{"LATCHKEY_TLS_CERT": c.TLSCert, "LATCHKEY_TLS_KEY": c.TLSKey} {
		if strings.Contains(path, "-----BEGIN") {
			problems.add(name, "holds PEM text: write that to a file, and name the file")
		}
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
	if c.DefaultUserPassword != "" &&
		!password.Weakness(c.DefaultUserPassword, c.DefaultUserEmail, c.DefaultUserUsername,
			c.DefaultUserName).IsZero() {
		c.Warnings = append(c.Warnings,
			"DEFAULT_USER_PASSWORD is easy to guess: if the first admin still has it, change it on /account")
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

// oneOf checks that the value matches a choice, ignoring case, and normalizes it to that choice's spelling.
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

func (p Problems) duration(name string, value Duration, least, most time.Duration) {
	if value.Duration < least || value.Duration > most {
		p.add(name, "is %s: write a duration from %s to %s", FormatDuration(value.Duration), FormatDuration(least),
			FormatDuration(most))
	}
}
