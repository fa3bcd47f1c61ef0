package harness

import (
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/descope/virtualwebauthn"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Passkey is a software authenticator with one credential. Copy the struct to simulate a cloned authenticator.
type Passkey struct {
	// ID is the ID that the server assigned at registration.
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

// PasskeyResponse finishes a passkey ceremony.
type PasskeyResponse struct {
	Ceremony   string          `json:"ceremony"`
	Credential json.RawMessage `json:"credential"`
	Cookie     bool            `json:"cookie,omitempty"`
}

// NewPasskey returns a passkey for the person that is not registered yet.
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

// newCredential generates keys until it gets one that virtualwebauthn encodes correctly. The library drops a leading
// zero byte from a coordinate.
func newCredential() virtualwebauthn.Credential {
	const wholeKeyBytes = 77
	for {
		credential := virtualwebauthn.NewCredential(virtualwebauthn.KeyTypeEC2)
		if len(credential.Key.AttestationData()) == wholeKeyBytes {
			return credential
		}
	}
}

func (p Person) BeginPasskey(t T, name string) Challenge {
	t.Helper()
	return Data[Challenge](t, p.Call(t, "POST /api/auth/passkeys/register/begin", map[string]string{
		"password": p.Password, "name": name,
	}), http.StatusOK)
}

func (p Person) FinishPasskey(t T, response PasskeyResponse) *Response {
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

// Create returns the attestation for a registration challenge.
func (k *Passkey) Create(t T, challenge Challenge) PasskeyResponse {
	t.Helper()
	options, err := virtualwebauthn.ParseAttestationOptions(string(challenge.Options))
	must.Succeed(t, err)
	created := virtualwebauthn.CreateAttestationResponse(k.Party, k.Authenticator, k.Credential, *options)
	return PasskeyResponse{Ceremony: challenge.Ceremony, Credential: json.RawMessage(created)}
}

// Sign returns the assertion for a login challenge.
func (k *Passkey) Sign(t T, challenge Challenge) PasskeyResponse {
	t.Helper()
	options, err := virtualwebauthn.ParseAssertionOptions(string(challenge.Options))
	must.Succeed(t, err)
	signed := virtualwebauthn.CreateAssertionResponse(k.Party, k.Authenticator, k.Credential, *options)
	return PasskeyResponse{Ceremony: challenge.Ceremony, Credential: json.RawMessage(signed)}
}

func (s *Server) BeginPasskeyLogin(t T) Challenge {
	t.Helper()
	return Data[Challenge](t, s.Do(t, Request{Method: http.MethodPost, Path: "/api/auth/passkeys/login/begin"}),
		http.StatusOK)
}

func (r PasskeyResponse) Login() Request {
	return Request{Path: "/api/auth/passkeys/login/finish", JSON: r}
}

// PasskeyLogin begins and finishes a passkey login.
func (s *Server) PasskeyLogin(t T, key *Passkey) *Response {
	t.Helper()
	return s.Do(t, key.Sign(t, s.BeginPasskeyLogin(t)).Login())
}
