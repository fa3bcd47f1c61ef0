package passkey

import (
	"context"
	"errors"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/descope/virtualwebauthn"
	"github.com/go-webauthn/webauthn/webauthn"
	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// An API test cannot time these cases: a ceremony that expires, and a passkey that is removed during a sign-in.
func TestLateSignIn(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		ctx := t.Context()
		want := func(got, wanted error) {
			t.Helper()
			if !errors.Is(got, wanted) {
				t.Fatalf("error = %v, want %v", got, wanted)
			}
		}
		vault, err := keys.OpenVault(ctx, db, strings.Repeat("s", 32))
		want(err, nil)
		party, err := NewRelyingParty(&url.URL{Scheme: "https", Host: "id.example.com"}, "Test", nil)
		want(err, nil)
		s := &Service{DB: db, Vault: vault, RelyingParty: party}

		user, key := &storage.User{UUID: uuid.NewString(), Email: "a@example.com"},
			virtualwebauthn.NewCredential(virtualwebauthn.KeyTypeRSA)
		want(db.Users().Insert(ctx, user), nil)
		stored, err := encode(&webauthn.Credential{ID: key.ID, PublicKey: key.Key.AttestationData()})
		want(err, nil)
		want(db.Passkeys().Insert(ctx, &storage.Passkey{ID: idOf(key.ID), UserID: user.ID, Credential: stored}), nil)

		challenge, err := s.BeginSignIn("app")
		want(err, nil)
		options, err := virtualwebauthn.ParseAssertionOptions(string(challenge.Options))
		want(err, nil)
		signed := []byte(virtualwebauthn.CreateAssertionResponse(
			virtualwebauthn.RelyingParty{ID: "id.example.com", Origin: "https://id.example.com"},
			virtualwebauthn.NewAuthenticatorWithOptions(virtualwebauthn.AuthenticatorOptions{
				UserHandle: []byte(user.UUID),
			}), key, *options))

		state, _ := signInEnvelope("app").Open(vault, challenge.Ceremony)
		expired, err := signInEnvelope("app").Seal(vault, state, -time.Second)
		want(err, nil)
		_, err = s.FinishSignIn(ctx, "app", "app", Response{Ceremony: expired, Credential: signed})
		want(err, errCeremonyExpired)

		auth, err := s.FinishSignIn(ctx, "app", "app", Response{Ceremony: challenge.Ceremony, Credential: signed})
		want(err, nil)
		openSession := func(ctx context.Context, tx storage.Handle) error {
			_, err := auth.Lock(ctx, tx)
			return err
		}
		want(db.InTx(ctx, openSession), nil)
		want(db.Passkeys().Delete(ctx, user.ID, idOf(key.ID)), nil)
		want(db.InTx(ctx, openSession), account.ErrBadPasskey)
	})
}
