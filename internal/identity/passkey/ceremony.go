package passkey

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	ceremonyTime     = 5 * time.Minute
	maxResponseBytes = 16 << 10

	// spentChallenges are stored only for a verified response, so a stranger adds no row.
	spentChallenges ticket.Kind[struct{}] = "spent passkey challenge"
)

var (
	errStale     = refusal.InvalidField("ceremony", "This passkey request has expired or has been used; start again")
	errMalformed = refusal.InvalidField("credential",
		"Credential must be the browser's PublicKeyCredential as JSON, of at most 16 KiB")
)

// Challenge starts a ceremony.
type Challenge struct {
	Options  jsontext.Value `json:"options" doc:"For PublicKeyCredential.parseCreationOptionsFromJSON or parseRequestOptionsFromJSON."`
	Ceremony string         `json:"ceremony" doc:"Send it back with the credential. It works once, within five minutes."`
}

// Response finishes a ceremony.
type Response struct {
	Ceremony   string         `json:"ceremony"`
	Credential jsontext.Value `json:"credential" doc:"What the credential's toJSON() returns."`
}

// ceremony is what the caller carries, sealed, from a challenge to its response.
type ceremony struct {
	Expected webauthn.SessionData `json:"expected"`
	// Name and PasswordVersion are for a registration.
	Name            string `json:"name,omitzero"`
	PasswordVersion int64  `json:"password_version,omitzero"`
}

// A ceremony opens only for its purpose, and for whoever began it.
func registrationIn(sessionID string) ticket.Envelope[ceremony] {
	return ticket.Envelope[ceremony]("passkey registration in " + sessionID)
}

func signInOf(boundTo string) ticket.Envelope[ceremony] {
	return ticket.Envelope[ceremony]("passkey sign-in of " + boundTo)
}

func (s *Service) challenge(
	envelope ticket.Envelope[ceremony], state ceremony, options any,
) (challenge Challenge, err error) {
	if challenge.Options, err = json.Marshal(options); err != nil {
		return challenge, err
	}
	challenge.Ceremony, err = envelope.Seal(s.Vault, state, ceremonyTime)
	return challenge, err
}

// resume opens a response's ceremony, and parses its credential.
func resume[Parsed any](
	s *Service, envelope ticket.Envelope[ceremony], response Response, parse func([]byte) (*Parsed, error),
) (ceremony, *Parsed, error) {
	if err := s.Usable(); err != nil {
		return ceremony{}, nil, err
	}
	state, ok := envelope.Open(s.Vault, response.Ceremony)
	if !ok {
		return state, nil, errStale
	}
	if len(response.Credential) > maxResponseBytes {
		return state, nil, errMalformed
	}
	parsed, err := parse(response.Credential)
	if err != nil {
		return state, nil, errMalformed
	}
	return state, parsed, nil
}

// spend makes the ceremony's challenge useless on every replica.
func (c ceremony) spend(ctx context.Context, tx storage.Handle) error {
	// The mark outlives the seal, even by a clock that is some minutes off.
	err := spentChallenges.New(c.Expected.Challenge, "", 2*ceremonyTime, struct{}{}).Insert(ctx, tx)
	if errors.Is(err, storage.ErrDuplicate) {
		return errStale
	}
	return err
}
