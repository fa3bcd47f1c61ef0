// Package config reads the settings from the environment, and reports every
// bad one at once with its fix.
package config

import (
	"log/slog"
	"net"
	netmail "net/mail"
	"net/netip"
	"strings"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/mail"
)

// Config holds every setting. A setting tagged secret can also be read from the file named by NAME_FILE.
type Config struct {
	DatabaseURL    string `env:"DATABASE_URL" secret:"true"`
	DataDir        string `env:"LATCHKEY_DATA_DIR" envDefault:"./data"`
	DBMaxConns     Count  `env:"LATCHKEY_DB_MAX_CONNS" envDefault:"16"`
	DBPooler       string `env:"LATCHKEY_DB_POOLER" envDefault:"auto"`
	DBSchema       string `env:"LATCHKEY_DB_SCHEMA"`
	Secret         string `env:"LATCHKEY_SECRET" secret:"true"`
	PreviousSecret string `env:"LATCHKEY_PREVIOUS_SECRET" secret:"true"`

	Addr            Address  `env:"LATCHKEY_ADDR" envDefault:"127.0.0.1:8080"`
	Port            string   `env:"PORT"` // Load merges this into Addr.
	MetricsAddr     Address  `env:"LATCHKEY_METRICS_ADDR"`
	Issuer          string   `env:"LATCHKEY_ISSUER"`
	TrustedProxies  Networks `env:"LATCHKEY_TRUSTED_PROXIES"`
	CORSOrigins     Origins  `env:"LATCHKEY_CORS_ORIGINS"`
	AppRedirectURIs AppURIs  `env:"LATCHKEY_APP_REDIRECT_URIS"`
	MaxConnections  Count    `env:"LATCHKEY_MAX_CONNECTIONS" envDefault:"4096"`
	StatusURL       string   `env:"LATCHKEY_STATUS_URL"`
	TLSCert         string   `env:"LATCHKEY_TLS_CERT"`
	TLSKey          string   `env:"LATCHKEY_TLS_KEY"`

	Audience      string         `env:"LATCHKEY_AUDIENCE"`
	SigningAlg    string         `env:"LATCHKEY_SIGNING_ALG" envDefault:"ES256"`
	AccessTTL     Duration       `env:"LATCHKEY_ACCESS_TTL" envDefault:"15m"`
	RefreshTTL    Duration       `env:"LATCHKEY_REFRESH_TTL" envDefault:"7d"`
	RefreshGrace  Duration       `env:"LATCHKEY_REFRESH_GRACE" envDefault:"0"`
	SessionMaxAge Duration       `env:"LATCHKEY_SESSION_MAX_AGE" envDefault:"90d"`
	KeyRotation   Duration       `env:"LATCHKEY_KEY_ROTATION" envDefault:"30d"`
	Claims        token.Mappings `env:"LATCHKEY_CLAIMS"`
	JWKSMaxAge    Duration       `env:"LATCHKEY_JWKS_MAX_AGE" envDefault:"5m"`

	Registration      string   `env:"LATCHKEY_REGISTRATION" envDefault:"open"`
	DefaultRole       string   `env:"LATCHKEY_DEFAULT_ROLE" envDefault:"user"`
	EmailVerification string   `env:"LATCHKEY_EMAIL_VERIFICATION" envDefault:"optional"`
	EmailLogin        string   `env:"LATCHKEY_EMAIL_LOGIN" envDefault:"off"`
	MFA               string   `env:"LATCHKEY_MFA" envDefault:"optional"`
	MFARemember       Duration `env:"LATCHKEY_MFA_REMEMBER" envDefault:"0"`
	NewDeviceMail     string   `env:"LATCHKEY_NEW_DEVICE_MAIL" envDefault:"off"`
	SignupDomains     Domains  `env:"LATCHKEY_SIGNUP_DOMAINS"`
	Captcha           string   `env:"LATCHKEY_CAPTCHA" envDefault:"off"`
	OrgCreation       string   `env:"LATCHKEY_ORG_CREATION" envDefault:"off"`
	Impersonation     string   `env:"LATCHKEY_IMPERSONATION" envDefault:"off"`
	SelfDelete        string   `env:"LATCHKEY_SELF_DELETE" envDefault:"off"`
	PasswordCheck     string   `env:"LATCHKEY_PASSWORD_CHECK" envDefault:"pages"`
	BcryptRounds      Count    `env:"BCRYPT_ROUNDS" envDefault:"12"`

	ClientRegistration string    `env:"LATCHKEY_CLIENT_REGISTRATION" envDefault:"off"`
	ClientMetadata     Hosts     `env:"LATCHKEY_CLIENT_METADATA" envDefault:"off"`
	ClientSchemes      Schemes   `env:"LATCHKEY_CLIENT_SCHEMES"`
	FetchAllow         Networks  `env:"LATCHKEY_FETCH_ALLOW"`
	DNSServer          DNSServer `env:"LATCHKEY_DNS_SERVER"`

	RateLogin    Rate `env:"LATCHKEY_RATE_LOGIN" envDefault:"5/15m"`
	RateAccount  Rate `env:"LATCHKEY_RATE_ACCOUNT" envDefault:"20/1h"`
	RateRegister Rate `env:"LATCHKEY_RATE_REGISTER" envDefault:"3/1h"`
	RateCode     Rate `env:"LATCHKEY_RATE_CODE" envDefault:"5/15m"`
	RateReset    Rate `env:"LATCHKEY_RATE_RESET" envDefault:"3/1h"`

	Dialect   string   `env:"LATCHKEY_DIALECT" envDefault:"standard"`
	Compat    Dialects `env:"LATCHKEY_COMPAT" envDefault:"all"`
	JWTSecret string   `env:"JWT_SECRET" secret:"true"`
	JWTExpiry Duration `env:"JWT_EXPIRY"`

	SMTPURL  string `env:"LATCHKEY_SMTP_URL" secret:"true"`
	MailFrom string `env:"LATCHKEY_MAIL_FROM"`
	// Relay is the parsed SMTPURL, or nil.
	Relay *mail.Relay `env:"-"`

	SiteName  string    `env:"LATCHKEY_SITE_NAME" envDefault:"Latchkey"`
	Logo      string    `env:"LATCHKEY_LOGO"`
	Accent    string    `env:"LATCHKEY_ACCENT" envDefault:"#3b5bdb"`
	ThemeDir  string    `env:"LATCHKEY_THEME_DIR"`
	Languages Languages `env:"LATCHKEY_LANGUAGES" envDefault:"en"`
	HomeURL   string    `env:"LATCHKEY_HOME_URL"`

	TermsURL     string `env:"LATCHKEY_TERMS_URL"`
	TermsVersion string `env:"LATCHKEY_TERMS_VERSION"`
	PrivacyURL   string `env:"LATCHKEY_PRIVACY_URL"`

	File string `env:"LATCHKEY_CONFIG"`

	DefaultUserName     string `env:"DEFAULT_USER_NAME"`
	DefaultUserUsername string `env:"DEFAULT_USER_USERNAME"`
	DefaultUserEmail    string `env:"DEFAULT_USER_EMAIL"`
	DefaultUserPassword string `env:"DEFAULT_USER_PASSWORD" secret:"true"`

	AuditRetention  Duration `env:"LATCHKEY_AUDIT_RETENTION" envDefault:"90d"`
	CleanupInterval Duration `env:"LATCHKEY_CLEANUP_INTERVAL" envDefault:"1m"`
	LogLevel        Level    `env:"LATCHKEY_LOG_LEVEL" envDefault:"info"`
	LogFormat       string   `env:"LATCHKEY_LOG_FORMAT" envDefault:"auto"`

	// Warnings describe settings that work but are probably mistakes.
	Warnings []string
}

func (c *Config) OnSQLite() bool { return c.DatabaseURL == "" }

func (c *Config) Scheme() string { return scheme(c.TLSCert) }

// SetBoundAddress records the port that the listener got, and fills in the defaults that depend on it.
func (c *Config) SetBoundAddress(bound net.Addr) {
	host, _, _ := net.SplitHostPort(string(c.Addr))
	_, port, _ := net.SplitHostPort(bound.String())
	c.Addr = Address(net.JoinHostPort(host, port))
	if c.Issuer == "" {
		c.Issuer = c.Scheme() + "://localhost:" + port
	}
	if c.Audience == "" {
		c.Audience = c.Issuer
	}
}

// PublicURL returns the issuer that a server with these settings has, or "" if that depends on a random port.
func (c *Config) PublicURL() string {
	if _, port, _ := net.SplitHostPort(string(c.Addr)); c.Issuer == "" && port != "0" {
		return c.Scheme() + "://localhost:" + port
	}
	return c.Issuer
}

// DirectURL returns the URL that a reverse proxy on this machine should use to reach the server.
func (c *Config) DirectURL() string {
	if c.TLSCert != "" { // The certificate is for the issuer's name.
		return c.PublicURL()
	}
	return "http://" + c.Addr.Local()
}

func (c *Config) MailSender() *netmail.Address {
	if sender, err := mail.ParseSender(c.MailFrom); err == nil {
		return sender
	}
	return &netmail.Address{Name: c.SiteName, Address: "latchkey@localhost"} // only for the outbox folder
}

func (l Level) Level() slog.Level { return slog.Level(l) }

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}
