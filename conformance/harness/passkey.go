package harness

import (
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/descope/virtualwebauthn"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Passkey is a software authenticator with one credential. A copy is a clone.
type Passkey struct {
	// ID is the server's, once it is registered.
	ID            string
	Party         virtualwebauthn.RelyingParty
	Authenticator virtualwebauthn.Authenticator
	Credential    virtualwebauthn.Credential
}

// Challenge starts a passkey ceremony.
type Challenge struct {
	Options  json.RawMessage `json:"options"`
	Ceremony string          `json:"ceremony"`
}

// PasskeyResponse finishes one.
type PasskeyResponse struct {
	Ceremony   string          `json:"ceremony"`
	Credential json.RawMessage `json:"credential"`
	Cookie     bool            `json:"cookie,omitempty"`
}

// NewPasskey returns a passkey for the person, which the server does not know yet.
func (p Person) NewPasskey(t T) *Passkey {
	t.Helper()
	issuer, err := url.Parse(p.server.Issuer)
	must.Succeed(t, err)
	return &Passkey{
		Party: virtualwebauthn.RelyingParty{ID: issuer.Hostname(), Origin: issuer.Scheme + "://" + issuer.Host},
		Authenticator: virtualwebauthn.NewAuthenticatorWithOptions(virtualwebauthn.AuthenticatorOptions{
			UserHandle: []byte(p.User.UUID),
		}),
		Credential: newCredential(),
	}
}

// newCredential skips the keys that the library encodes wrongly: it drops a coordinate's leading zero byte.
func newCredential() virtualwebauthn.Credential {
	const wholeKeyBytes = 77
	for {
		credential := virtualwebauthn.NewCredential(virtualwebauthn.KeyTypeEC2)
		if len(credential.Key.AttestationData()) == wholeKeyBytes {
			return credential
		}
	}
}

// BeginPasskey starts a registration.
func (p Person) BeginPasskey(t T, name string) Challenge {
	t.Helper()
	return Data[Challenge](t, p.Call(t, "POST /api/auth/passkeys/register/begin", map[string]string{
		"password": p.Password, "name": name,
	}), http.StatusOK)
}

// FinishPasskey sends the answer to a registration's challenge.
func (p Person) FinishPasskey(t T, response PasskeyResponse) *Answer {
	t.Helper()
	return p.Call(t, "POST /api/auth/passkeys/register/finish", response)
}

// AddPasskey registers a new passkey, and requires success.
func (p Person) AddPasskey(t T, name string) *Passkey {
	t.Helper()
	key := p.NewPasskey(t)
	key.ID = p.FinishPasskey(t, key.Create(t, p.BeginPasskey(t, name))).Want(t, http.StatusCreated).
		Text(t, "data", "id")
	return key
}

// Create answers a registration's challenge.
func (k *Passkey) Create(t T, challenge Challenge) PasskeyResponse {
	t.Helper()
	options, err := virtualwebauthn.ParseAttestationOptions(string(challenge.Options))
	must.Succeed(t, err)
	created := virtualwebauthn.CreateAttestationResponse(k.Party, k.Authenticator, k.Credential, *options)
	return PasskeyResponse{Ceremony: challenge.Ceremony, Credential: json.RawMessage(created)}
}

// Sign answers a sign-in's challenge.
func (k *Passkey) Sign(t T, challenge Challenge) PasskeyResponse {
	t.Helper()
	options, err := virtualwebauthn.ParseAssertionOptions(string(challenge.Options))
	must.Succeed(t, err)
	signed := virtualwebauthn.CreateAssertionResponse(k.Party, k.Authenticator, k.Credential, *options)
	return PasskeyResponse{Ceremony: challenge.Ceremony, Credential: json.RawMessage(signed)}
}

// BeginPasskeyLogin starts a sign-in.
func (s *Server) BeginPasskeyLogin(t T) Challenge {
	t.Helper()
	return Data[Challenge](t, s.Do(t, Request{Method: http.MethodPost, Path: "/api/auth/passkeys/login/begin"}),
		http.StatusOK)
}

// Login is the request that finishes a sign-in.
func (r PasskeyResponse) Login() Request {
	return Request{Path: "/api/auth/passkeys/login/finish", JSON: r}
}

// PasskeyLogin runs a whole sign-in.
func (s *Server) PasskeyLogin(t T, key *Passkey) *Answer {
	t.Helper()
	return s.Do(t, key.Sign(t, s.BeginPasskeyLogin(t)).Login())
}
