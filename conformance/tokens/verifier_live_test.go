package tokens_test

import (
	"errors"
	"log/slog"
	"net/http"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

// startVerifier starts a verifier that follows one replica's feed, and accepts first-party and compat tokens.
func startVerifier(
	t testing.TB, server *harness.Server, client harness.Client, config verifier.Config,
) *verifier.Verifier {
	t.Helper()
	config.Issuer, config.Audiences = server.Issuer, []string{server.Issuer, server.Issuer + "/compat"}
	config.ClientID, config.ClientSecret = client.ID, client.Secret
	config.HTTPClient, config.Logger = server.AsIssuer(), slog.New(slog.DiscardHandler)
	v, err := verifier.New(t.Context(), config)
	must.Succeed(t, err)
	t.Cleanup(v.Close)
	return v
}

func wantVerified(t testing.TB, v *verifier.Verifier, token string) *verifier.Claims {
	t.Helper()
	claims, err := v.Verify(t.Context(), token)
	must.Succeed(t, err)
	return claims
}

func awaitRevoked(t testing.TB, v *verifier.Verifier, token string) {
	t.Helper()
	harness.Eventually(t, "the verifier refuses the token", func() bool {
		_, err := v.Verify(t.Context(), token)
		return errors.Is(err, verifier.ErrRevoked)
	})
}

func TestVerifierReadsRealTokensAndOutlastsTheServer(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t, harness.Env{"LATCHKEY_SIGNING_ALG": "RS256"})
	person, app := server.NewPerson(t), site.CreateClient(t, "app", fixture.AllGrants)
	foreign := site.CreateClient(t, "foreign", fixture.AllGrants+"--audience "+fixture.BillingAPI)
	own, loggedOut := server.Grant(t, app.Credentials()), server.SignIn(t, person.Account)
	server.Logout(t, loggedOut.AccessToken, loggedOut.RefreshToken).Want(t, http.StatusOK)
	patient := startVerifier(t, server, app, verifier.Config{})
	strict := startVerifier(t, server, app, verifier.Config{MaxStaleness: 5 * time.Second})

	claims := wantVerified(t, patient, person.AccessToken)
	expect.Equal(t, "the user", []any{claims.UserID, claims.Email, claims.Roles}, []any{
		person.ID(), person.Email, person.User.Roles,
	})
	expect.SameSet(t, "permissions", claims.Permissions, person.User.Permissions...)
	claims = wantVerified(t, patient, own.AccessToken)
	expect.Equal(t, "a client's own token", []string{claims.Subject, claims.UserID}, []string{app.ID, ""})
	for _, token := range []string{person.RefreshToken, server.Grant(t, foreign.Credentials()).AccessToken} {
		if _, err := patient.Verify(t.Context(), token); !errors.Is(err, verifier.ErrInvalid) {
			t.Errorf("a refresh token or one for another audience: %v", err)
		}
	}

	server.Kill(t)
	harness.Eventually(t, "the strict verifier refuses", func() bool {
		_, err := strict.Verify(t.Context(), person.AccessToken)
		return errors.Is(err, verifier.ErrUnavailable)
	})
	wantVerified(t, patient, person.AccessToken)
	awaitRevoked(t, patient, loggedOut.AccessToken)
}

func TestRotationFailsNoVerifier(t *testing.T) {
	site := harness.Postgres(t)
	servers := site.StartTogether(t, 2, harness.Env{"LATCHKEY_KEY_ROTATION": "1s", "LATCHKEY_JWKS_MAX_AGE": "1s"})
	app := site.CreateClient(t, "app", fixture.AllGrants)
	ours := startVerifier(t, servers[1], app, verifier.Config{})
	theirs := oidc.NewRemoteKeySet(oidc.ClientContext(t.Context(), servers[1].AsIssuer()),
		servers[1].URL+"/.well-known/jwks.json")

	const rotations = 3
	firstTokens := map[string]string{} // The key ID is the map's key.
	harness.Eventually(t, "the keys have rotated several times", func() bool {
		var tokens []string
		for _, server := range servers {
			token := server.Grant(t, app.Credentials()).AccessToken
			if key := harness.ParseJWT(t, token).Header.KeyID; firstTokens[key] == "" {
				firstTokens[key] = token
			}
			tokens = append(tokens, token)
		}
		for _, token := range firstTokens {
			tokens = append(tokens, token)
		}
		for _, token := range tokens {
			wantVerified(t, ours, token)
			_, err := theirs.VerifySignature(t.Context(), token)
			must.Succeed(t, err)
		}
		return len(firstTokens) > rotations
	})
}
