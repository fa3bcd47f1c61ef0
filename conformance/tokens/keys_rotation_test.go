package tokens_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func keysCommand(t *testing.T, site *harness.Site, args ...string) fixture.KeyListing {
	t.Helper()
	return harness.Printed[fixture.KeyListing](t, site.Run(t, append([]string{"keys", "--json"}, args...)...))
}

func TestKeysRotateOnRequest(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_JWKS_MAX_AGE": "10m", "LATCHKEY_REFRESH_GRACE": "5m"})
		admin, user := server.NewPerson(t), server.NewPerson(t)
		first := keysCommand(t, site, "list")
		expect.Equal(t, "the API's list", fixture.KeysRoute(t, admin, "GET /api/admin/keys"), first)
		expect.Equal(t, "period", first.Only(t, "ES256", "pending").
			ActivatesAt.Sub(*first.Only(t, "ES256", "active").ActivatedAt), 30*24*time.Hour)
		jwks := harness.Request{Path: "/.well-known/jwks.json"}
		tag := server.Do(t, jwks).Header.Get("ETag")
		jwks.Header = headers{"If-None-Match": tag}
		server.Do(t, jwks).Want(t, http.StatusNotModified).WantHeader(t, "ETag", tag).
			WantHeader(t, "Cache-Control", "public, max-age=600")
		successor := server.Rotate(t, user.RefreshToken)
		for _, route := range []string{
			"GET /api/admin/keys", "POST /api/admin/keys/rotate", "DELETE /api/admin/keys/" + first[0].ID,
		} {
			user.Call(t, route, nil).Want(t, http.StatusForbidden)
		}

		began := time.Now()
		second := keysCommand(t, site, "rotate")
		for _, algorithm := range []string{"ES256", "RS256", "HS256"} {
			expect.Equal(t, "active", second.Only(t, algorithm, "active").ID, first.Only(t, algorithm, "pending").ID)
			expect.Equal(t, "retired", second.Only(t, algorithm, "retired").ID, first.Only(t, algorithm, "active").ID)
		}
		fresh := server.Rotate(t, admin.RefreshToken)
		expect.Equal(t, "signer", fixture.SignerOf(t, fresh.AccessToken), second.Only(t, "ES256", "active").ID)
		expect.Equal(t, "MAC key", fixture.SignerOf(t, fresh.RefreshToken), second.Only(t, "HS256", "active").ID)
		for algorithm, token := range map[string]string{
			"ES256": successor.AccessToken, "HS256": successor.RefreshToken,
		} {
			if removal := second.Only(t, algorithm, "retired").RemovesAt; removal.Unix() <= harness.ParseJWT(t, token).
				ExpiresAt {
				t.Errorf("the %s key goes at %v, before its token expires", algorithm, removal)
			}
		}
		expect.SameSet(t, "JWKS", fixture.PublishedKeyIDs(t, server), second.PublicIDs()...)
		server.Do(t, jwks).Want(t, http.StatusOK).WantHeader(t, "Cache-Control", "public, max-age=600")
		if age := server.Metrics(t).Sum(t, "latchkey_key_age_seconds", `algorithm="ES256"`); age < 1 ||
			age > time.Since(began).Seconds()+0.01 {
			t.Errorf("the key's age is %v s, %v after the rotation began", age, time.Since(began))
		}

		t.Run("grace and replay detection span it", func(t *testing.T) {
			expect.Equal(t, "the repeated successor", server.Rotate(t, user.RefreshToken).RefreshToken,
				successor.RefreshToken)
			latest := server.Rotate(t, successor.RefreshToken)
			server.Me(t, latest.AccessToken).Want(t, http.StatusOK)
			server.Refresh(t, user.RefreshToken).Want(t, http.StatusUnauthorized)
			expect.Unauthorized(t, server.Me(t, latest.AccessToken))
		})

		t.Run("a second one waits for caches", func(t *testing.T) {
			third := fixture.KeysRoute(t, admin, "POST /api/admin/keys/rotate")
			expect.Equal(t, "active", third.Only(t, "ES256", "active"), second.Only(t, "ES256", "active"))
			pending := third.Only(t, "ES256", "pending")
			if wait := pending.ActivatesAt.Sub(pending.CreatedAt); wait < 10*time.Minute || wait > 12*time.Minute {
				t.Errorf("the key signs %v after it was made", wait)
			}
		})
	})
}

func TestKeysRotateBeforeTheFirstServe(t *testing.T) {
	site := harness.EmptySQLite(t)
	expect.Equal(t, "keys", keysCommand(t, site, "list"), fixture.KeyListing{})
	site.Exec(t, harness.Command{Args: []string{"keys", "revoke", "nonsense"}}).WantFailure(t, "no key", "nonsense")
	active := keysCommand(t, site, "rotate").Only(t, "ES256", "active").ID
	expect.Mentions(t, site.Run(t, "keys", "list").Stdout, active)
	user := site.Start(t).NewPerson(t)
	expect.Equal(t, "signer", fixture.SignerOf(t, user.AccessToken), active)
	user.Must(t, "GET /api/auth/me", nil)
}

func TestKeysRotateAutomaticallyAcrossReplicas(t *testing.T) {
	const period, maxAge = 4 * time.Second, 2 * time.Second
	site := harness.EmptyPostgres(t)
	replicas := site.StartTogether(t, 2, harness.Env{
		"LATCHKEY_KEY_ROTATION": period.String(), "LATCHKEY_JWKS_MAX_AGE": maxAge.String(),
	})
	admin := replicas[0].NewPerson(t)
	type fetch struct {
		began time.Time
		ids   []string
	}
	var fetched []fetch
	tokens, signers, turn := admin.Tokens, map[string]bool{}, 0
	harness.Eventually(t, "three keys have signed", func() bool {
		turn++
		one, other := replicas[turn%2], replicas[1-turn%2]
		fetched = append(fetched, fetch{time.Now(), fixture.PublishedKeyIDs(t, one)})
		tokens = one.Rotate(t, tokens.RefreshToken)
		signer, signed := fixture.SignerOf(t, tokens.AccessToken), time.Now()
		signers[signer] = true
		for _, cached := range fetched {
			if signed.Sub(cached.began) <= maxAge && !slices.Contains(cached.ids, signer) {
				t.Fatalf("the key %s signs, but was not in the JWKS %v ago", signer, signed.Sub(cached.began))
			}
		}
		other.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
		return len(signers) == 3
	})
	for _, key := range fixture.KeysRoute(t, admin, "GET /api/admin/keys") {
		if key.RetiredAt != nil && key.RetiredAt.Sub(*key.ActivatedAt) < period {
			t.Errorf("a %s key served only from %v to %v", key.Algorithm, key.ActivatedAt, key.RetiredAt)
		}
	}
}

func TestKeysOfBothAlgorithmsAreReadyForASwitch(t *testing.T) {
	site := harness.EmptySQLite(t)
	server := site.Start(t)
	user, cached := server.NewPerson(t), server.JWKS(t)
	server = server.Restart(t, harness.Env{"LATCHKEY_SIGNING_ALG": "RS256"})
	server.Me(t, user.AccessToken).Want(t, http.StatusOK)
	fresh := server.Rotate(t, user.RefreshToken).AccessToken
	server.Me(t, fresh).Want(t, http.StatusOK)
	expect.Equal(t, "algorithm", harness.ParseJWT(t, fresh).Header.Algorithm, "RS256")
	expect.Equal(t, "matches in the earlier JWKS", len(cached.Key(fixture.SignerOf(t, fresh))), 1)
}
