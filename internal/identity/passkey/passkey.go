// Package passkey is WebAuthn: it registers discoverable credentials, and
// turns a signature made with one into the proof that opens a session.
// The authenticator must always verify its user. Attestation is not asked for.
package passkey

import (
	"net/url"
	"slices"
	"strings"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

var errNoHostName = refusal.New(refusal.Conflict,
	"Passkeys need a host name: set LATCHKEY_ISSUER to a URL such as https://auth.example.com or "+
		"http://localhost:8080, not an IP address")

// Service holds the rules for passkeys.
type Service struct {
	DB       *storage.DB
	Vault    *keys.Vault
	Accounts *account.Service
	// Party is nil if the issuer cannot have passkeys.
	Party *webauthn.WebAuthn
}

// NewParty returns the relying party of the issuer's host, for its origin and
// the given ones. It returns nil for a host that is no domain name.
func NewParty(issuer *url.URL, name string, origins []string) (*webauthn.WebAuthn, error) {
	host := strings.ToLower(issuer.Hostname())
	if named := protocol.ValidateRPID(host) == nil; !named {
		return nil, nil
	}
	origins = slices.DeleteFunc(slices.Clone(origins), func(origin string) bool { return origin == "*" })
	timeout := webauthn.TimeoutConfig{Timeout: ceremonyTime}
	return webauthn.New(&webauthn.Config{
		RPID: host, RPDisplayName: name, RPOrigins: append(origins, issuer.Scheme+"://"+issuer.Host),
		AttestationPreference: protocol.PreferNoAttestation,
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementRequired, RequireResidentKey: new(true),
			UserVerification: protocol.VerificationRequired,
		},
		Timeouts: webauthn.TimeoutsConfig{Login: timeout, Registration: timeout},
		// Password managers report extensions that nobody asked for, and none is relied on.
		ExtensionsUnsolicitedOutputPolicy: protocol.UnsolicitedOutputPolicyIgnore,
	})
}

// Usable returns the refusal that says why there can be no passkeys, or nil.
func (s *Service) Usable() error {
	if s.Party == nil {
		return errNoHostName
	}
	return nil
}
