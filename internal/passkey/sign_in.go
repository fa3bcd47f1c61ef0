package passkey

import (
	"context"
	"errors"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/audit"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	errRefused = refusal.New(refusal.BadCredentials, "This passkey was not accepted; it may have been removed from the account")
	errCloned  = refusal.New(refusal.BadCredentials, "This passkey seems to have been copied; sign in another way and replace it")
)

// BeginSignIn returns the options for navigator.credentials.get. It reads and
// stores nothing. Only the same holder can finish.
func (s *Service) BeginSignIn(holder string) (Challenge, error) {
	if err := s.Usable(); err != nil {
		return Challenge{}, err
	}
	assertion, expected, err := s.Party.BeginDiscoverableLogin()
	if err != nil {
		return Challenge{}, err
	}
	return s.challenge(signInOf(holder), ceremony{Expected: *expected}, assertion.Response)
}

// FinishSignIn checks the authenticator's signature. Whether the user may then
// have a session is decided where it is opened.
func (s *Service) FinishSignIn(ctx context.Context, holder string, response Response) (*account.Proof, error) {
	state, parsed, err := resume(s, signInOf(holder), response, protocol.ParseCredentialRequestResponseBytes)
	if err != nil {
		return nil, err
	}
	id := idOf(parsed.RawID)
	user, err := s.verify(ctx, state, id, parsed)
	if err == nil {
		err = s.use(ctx, state, user.ID, id, parsed.Response.AuthenticatorData.Counter)
	}
	if err = refuseMissing(err); refusal.Is(err, refusal.BadCredentials) {
		s.Accounts.Metrics.Logins.WithLabelValues(string(refusal.BadCredentials)).Inc()
	}
	if err != nil {
		return nil, err
	}
	return account.ByPasskey(user, func(ctx context.Context, tx storage.Handle) error {
		_, err := tx.Passkeys().Get(ctx, user.ID, id)
		return refuseMissing(err)
	}), nil
}

func refuseMissing(err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return errRefused
	}
	return err
}

// verify returns the user whose passkey made the signature. It writes nothing.
func (s *Service) verify(ctx context.Context, state ceremony, id string, parsed *protocol.ParsedCredentialAssertionData) (*storage.User, error) {
	handle, err := uuid.ParseBytes(parsed.Response.UserHandle)
	if err != nil {
		return nil, errRefused
	}
	user, err := s.DB.Users().ByUUID(ctx, handle.String())
	if err != nil {
		return nil, err
	}
	row, err := s.DB.Passkeys().Get(ctx, user.ID, id)
	if err != nil {
		return nil, err
	}
	who, err := ownerOf(user, row)
	if err != nil {
		return nil, err
	}
	if _, err := s.Party.ValidateDiscoverableLogin(func(_, _ []byte) (webauthn.User, error) { return who, nil }, state.Expected, parsed); err != nil {
		return nil, errRefused
	}
	return user, nil
}

// use spends the challenge and advances the counter. One that does not rise
// means that two authenticators hold the key (WebAuthn §6.1.1); synced passkeys keep it at zero.
func (s *Service) use(ctx context.Context, state ceremony, userID int64, id string, counter uint32) error {
	var cloned bool
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		row, err := lock(ctx, tx, userID, id)
		if err != nil {
			return err
		}
		if err := state.spend(ctx, tx); err != nil {
			return err
		}
		credential, err := decode(row)
		if err != nil {
			return err
		}
		credential.Authenticator.UpdateCounter(counter)
		if cloned = credential.Authenticator.CloneWarning; cloned { // commit: the event counts
			return audit.Record(ctx, tx, audit.Event{Action: audit.PasskeyCloned, UserID: userID, Detail: id})
		}
		if row.Credential, err = encode(&credential); err != nil {
			return err
		}
		row.LastUsedAt = storage.Now()
		return tx.Passkeys().Update(ctx, row, "credential", "last_used_at")
	})
	if err == nil && cloned {
		return errCloned
	}
	return err
}
