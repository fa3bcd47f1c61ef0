// Package connector speaks the protocols of upstreams, and reports who a user is at the upstream.
// It knows nothing about local accounts.
//
// To add a protocol, implement [RedirectConnector] or [PasswordConnector] and any optional interface that fits.
// Then add a row to the table in types.go.
package connector

import (
	"context"
	"errors"
	"net/url"
	"time"
)

var (
	// ErrRefused means that the upstream has responded, and does not accept the user.
	ErrRefused = errors.New("the upstream no longer accepts the user")
	// ErrInvalidAnswer means that a response is forged, malformed, or meant for someone else.
	ErrInvalidAnswer = errors.New("the answer cannot be trusted")
	// ErrNoEntry means that a name does not match exactly one user in the directory.
	ErrNoEntry = errors.New("the directory has no such user")
)

// Connector is a client for one upstream. Its methods return a *Fault for an outage or a wrong setting.
type Connector interface {
	// Test checks the settings against the upstream. A connector that can look users up also checks the user with
	// the given name, which may be empty, and returns the user that it found.
	Test(ctx context.Context, redirectURI, username string) ([]Finding, Person)
}

// RedirectConnector signs a user in by sending the browser to the upstream, which sends it back to a callback.
type RedirectConnector interface {
	// LoginURL returns where to send the browser. The hint is an email address, or empty.
	LoginURL(ctx context.Context, request Request, state, hint string) (string, error)
	// State extracts the state that was given to LoginURL from the parameters of a callback.
	State(callback url.Values) string
	// HandleCallback verifies a callback whose state the caller has checked. The credential may be empty.
	HandleCallback(ctx context.Context, request Request, callback url.Values) (Person, Credential, error)
}

// PasswordConnector signs a user in by checking a password. Such an upstream is called a directory.
type PasswordConnector interface {
	// Authenticate finds the user, passes the subject to allow, and checks the password if allow returns nil.
	// It returns ErrNoEntry for an unknown user, and ErrRefused for a wrong password or a disabled account.
	Authenticate(ctx context.Context, login Login, password string, allow func(subject string) error) (Person, error)
}

// LookupConnector is optional. It rechecks a user without needing anything from their sign-in.
type LookupConnector interface {
	// Lookup returns the user's current data, or ErrRefused if the user is deleted, disabled or filtered out.
	Lookup(ctx context.Context, subject string) (Person, error)
}

// RefreshConnector is optional. It rechecks one sign-in with the credential from HandleCallback.
type RefreshConnector interface {
	// Refresh returns the user's current groups, or ErrRefused if the sign-in is no longer valid.
	// If the credential rotates, Refresh calls save before anything else can fail.
	Refresh(ctx context.Context, subject string, credential Credential, save func(Credential) error) (Person, error)
	// MinRefreshInterval is the shortest time that the upstream allows between two refreshes of one sign-in.
	MinRefreshInterval() time.Duration
}

// LogoutConnector is optional. It accepts back-channel logouts from the upstream.
type LogoutConnector interface {
	VerifyLogout(ctx context.Context, token string) (Logout, error)
}

// Person is what an upstream says of someone.
type Person struct {
	// Subject is stable, and never another person's at the same authority.
	Subject string
	// Aliases are other subjects under which an import may have brought them.
	Aliases []string

	Email         string
	EmailVerified bool
	// Domain is the one that the upstream vouches for their belonging to, if any.
	Domain string

	Username, Name, GivenName, FamilyName, Picture string

	Groups []string
	// GroupsUnknown says that this answer did not tell, so the last groups still count.
	GroupsUnknown bool
	// SessionID is the upstream's name for this sign-in, if it has one.
	SessionID string
}

// Login identifies a user by the name that was typed or, if that name finds nobody, by the subject.
type Login struct{ Name, Subject string }

// Request is one sign-in, from the redirect to the callback.
type Request struct {
	RedirectURI string `json:"redirect_uri"`
	Nonce       string `json:"nonce"`
	Verifier    string `json:"verifier"`
	// Afresh asks that the user sign in there again, even if they are signed in.
	Afresh    bool      `json:"afresh,omitzero"`
	StartedAt time.Time `json:"started_at"`
}

// Credential is what it takes to ask about a sign-in again.
type Credential struct {
	RefreshToken string `json:"refresh_token,omitzero"`
	// AccessToken is kept only if it does not expire.
	AccessToken string `json:"access_token,omitzero"`
	// GroupsInIDToken says that an answer without an ID token does not tell the groups.
	GroupsInIDToken bool `json:"groups_in_id_token,omitzero"`
}

// maxCredentialBytes limits the size of the tokens that are stored for a sign-in.
const maxCredentialBytes = 16 << 10

// Usable reports whether the provider can be asked again.
func (c Credential) Usable() bool {
	size := len(c.RefreshToken) + len(c.AccessToken)
	return size > 0 && size <= maxCredentialBytes
}

// Logout says that one sign-in at the upstream has ended, or all sign-ins of a subject.
type Logout struct{ TokenID, Subject, SessionID string }

// LogoutLife is the age up to which a logout token is accepted.
const LogoutLife = 10 * time.Minute
