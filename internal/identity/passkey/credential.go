package passkey

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"slices"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/latchkey/latchkey/storage"
)

var transports = []protocol.AuthenticatorTransport{
	protocol.USB, protocol.NFC, protocol.BLE, protocol.SmartCard, protocol.Hybrid, protocol.Internal,
}

// idOf returns the ID under which a credential is stored and shown.
func idOf(credentialID []byte) string {
	sum := sha256.Sum256(credentialID)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// isID rejects malformed IDs before a query, because a URL path can contain bytes that a text column cannot.
func isID(id string) bool {
	raw, err := base64.RawURLEncoding.DecodeString(id)
	return err == nil && len(raw) == sha256.Size
}

// encode keeps only the fields that later ceremonies need.
func encode(credential *webauthn.Credential) (string, error) {
	encoded, err := json.Marshal(webauthn.Credential{
		ID: credential.ID, PublicKey: credential.PublicKey, Flags: credential.Flags,
		Authenticator: webauthn.Authenticator{SignCount: credential.Authenticator.SignCount},
		Transport: slices.DeleteFunc(slices.Clone(transports), func(known protocol.AuthenticatorTransport) bool {
			return !slices.Contains(credential.Transport, known)
		}),
	})
	return string(encoded), err
}

func decode(row *storage.Passkey) (credential webauthn.Credential, err error) {
	err = json.Unmarshal([]byte(row.Credential), &credential)
	return credential, err
}

// webAuthnUser implements webauthn.User. The user handle is the UUID, which never changes and reveals nothing.
type webAuthnUser struct {
	user        *storage.User
	credentials []webauthn.Credential
}

func newWebAuthnUser(user *storage.User, rows ...*storage.Passkey) (webAuthnUser, error) {
	found := webAuthnUser{user: user}
	for _, row := range rows {
		credential, err := decode(row)
		if err != nil {
			return found, err
		}
		found.credentials = append(found.credentials, credential)
	}
	return found, nil
}

func (u webAuthnUser) WebAuthnID() []byte                         { return []byte(u.user.UUID) }
func (u webAuthnUser) WebAuthnName() string                       { return u.user.Email }
func (u webAuthnUser) WebAuthnDisplayName() string                { return cmp.Or(u.user.Name, u.user.Email) }
func (u webAuthnUser) WebAuthnCredentials() []webauthn.Credential { return u.credentials }
