package conformance_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
)

type listedKey struct {
	ID          string     `json:"kid"`
	Algorithm   string     `json:"algorithm"`
	State       string     `json:"state"`
	CreatedAt   time.Time  `json:"created_at"`
	ActivatesAt *time.Time `json:"activates_at"`
	ActivatedAt *time.Time `json:"activated_at"`
	RetiredAt   *time.Time `json:"retired_at"`
	RemovesAt   *time.Time `json:"removes_at"`
}

type keyListing []listedKey

func keysCommand(t *testing.T, site *harness.Site, args ...string) keyListing {
	t.Helper()
	return harness.Printed[keyListing](t, site.Run(t, append([]string{"keys", "--json"}, args...)...))
}

func keysRoute(t *testing.T, admin harness.Person, route string) keyListing {
	t.Helper()
	return harness.Data[struct{ Keys keyListing }](t, admin.Call(t, route, nil), http.StatusOK).Keys
}

func (l keyListing) only(t *testing.T, algorithm, state string) listedKey {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(l), func(key listedKey) bool { return key.Algorithm != algorithm || key.State != state })
	if len(found) != 1 {
		t.Fatalf("want one %s %s key in %v", state, algorithm, l)
	}
	return found[0]
}

func (l keyListing) publicIDs() (ids []string) {
	for _, key := range l {
		if key.Algorithm != "HS256" {
			ids = append(ids, key.ID)
		}
	}
	return ids
}

func publishedKeyIDs(t *testing.T, server *harness.Server) (ids []string) {
	t.Helper()
	for _, key := range server.JWKS(t).Keys {
		equal(t, "the key is public", key.IsPublic(), true)
		ids = append(ids, key.KeyID)
	}
	return ids
}

func signerOf(t *testing.T, token string) string {
	t.Helper()
	return harness.ParseJWT(t, token).Header.KeyID
}

func TestKeysRotateOnRequest(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_JWKS_MAX_AGE": "10m", "LATCHKEY_REFRESH_GRACE": "5m"})
		admin, user := server.NewPerson(t), server.NewPerson(t)
		first := keysCommand(t, site, "list")
		equal(t, "the API's list", keysRoute(t, admin, "GET /api/admin/keys"), first)
		equal(t, "period", first.only(t, "ES256", "pending").ActivatesAt.Sub(*first.only(t, "ES256", "active").ActivatedAt), 30*24*time.Hour)
		jwks := harness.Request{Path: "/.well-known/jwks.json"}
		tag := server.Do(t, jwks).Header.Get("ETag")
		jwks.Header = headers{"If-None-Match": tag}
		server.Do(t, jwks).Want(t, http.StatusNotModified).WantHeader(t, "ETag", tag).WantHeader(t, "Cache-Control", "public, max-age=600")
		successor := server.Rotate(t, user.RefreshToken)
		for _, route := range []string{"GET /api/admin/keys", "POST /api/admin/keys/rotate", "DELETE /api/admin/keys/" + first[0].ID} {
			user.Call(t, route, nil).Want(t, http.StatusForbidden)
		}

		began := time.Now()
		second := keysCommand(t, site, "rotate")
		for _, algorithm := range []string{"ES256", "RS256", "HS256"} {
			equal(t, "active", second.only(t, algorithm, "active").ID, first.only(t, algorithm, "pending").ID)
			equal(t, "retired", second.only(t, algorithm, "retired").ID, first.only(t, algorithm, "active").ID)
		}
		fresh := server.Rotate(t, admin.RefreshToken)
		equal(t, "signer", signerOf(t, fresh.AccessToken), second.only(t, "ES256", "active").ID)
		equal(t, "MAC key", signerOf(t, fresh.RefreshToken), second.only(t, "HS256", "active").ID)
		for algorithm, token := range map[string]string{"ES256": successor.AccessToken, "HS256": successor.RefreshToken} {
			if removal := second.only(t, algorithm, "retired").RemovesAt; removal.Unix() <= harness.ParseJWT(t, token).ExpiresAt {
				t.Errorf("the %s key goes at %v, before its token expires", algorithm, removal)
			}
		}
		sameSet(t, "JWKS", publishedKeyIDs(t, server), second.publicIDs()...)
		server.Do(t, jwks).Want(t, http.StatusOK).WantHeader(t, "Cache-Control", "public, max-age=600")
		if age := server.Metrics(t).Sum(t, "latchkey_key_age_seconds", `algorithm="ES256"`); age < 1 || age > time.Since(began).Seconds()+0.01 {
			t.Errorf("the key's age is %v s, %v after the rotation began", age, time.Since(began))
		}

		t.Run("grace and replay detection span it", func(t *testing.T) {
			equal(t, "the repeated successor", server.Rotate(t, user.RefreshToken).RefreshToken, successor.RefreshToken)
			latest := server.Rotate(t, successor.RefreshToken)
			server.Me(t, latest.AccessToken).Want(t, http.StatusOK)
			server.Refresh(t, user.RefreshToken).Want(t, http.StatusUnauthorized)
			unauthorized(t, server.Me(t, latest.AccessToken))
		})

		t.Run("a second one waits for caches", func(t *testing.T) {
			third := keysRoute(t, admin, "POST /api/admin/keys/rotate")
			equal(t, "active", third.only(t, "ES256", "active"), second.only(t, "ES256", "active"))
			pending := third.only(t, "ES256", "pending")
			if wait := pending.ActivatesAt.Sub(pending.CreatedAt); wait < 10*time.Minute || wait > 12*time.Minute {
				t.Errorf("the key signs %v after it was made", wait)
			}
		})
	})
}

func TestKeysRotateBeforeTheFirstServe(t *testing.T) {
	site := harness.SQLite(t)
	equal(t, "keys", keysCommand(t, site, "list"), keyListing{})
	site.Exec(t, harness.Command{Args: []string{"keys", "revoke", "nonsense"}}).WantFailure(t, "no key", "nonsense")
	active := keysCommand(t, site, "rotate").only(t, "ES256", "active").ID
	mentions(t, site.Run(t, "keys", "list").Stdout, active)
	user := site.Start(t).NewPerson(t)
	equal(t, "signer", signerOf(t, user.AccessToken), active)
	user.Must(t, "GET /api/auth/me", nil)
}

func TestKeysRotateByThemselvesOverReplicas(t *testing.T) {
	const period, maxAge = 4 * time.Second, 2 * time.Second
	site := harness.Postgres(t)
	replicas := site.StartTogether(t, 2, harness.Env{"LATCHKEY_KEY_ROTATION": period.String(), "LATCHKEY_JWKS_MAX_AGE": maxAge.String()})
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
		fetched = append(fetched, fetch{time.Now(), publishedKeyIDs(t, one)})
		tokens = one.Rotate(t, tokens.RefreshToken)
		signer, signed := signerOf(t, tokens.AccessToken), time.Now()
		signers[signer] = true
		for _, cached := range fetched {
			if signed.Sub(cached.began) <= maxAge && !slices.Contains(cached.ids, signer) {
				t.Fatalf("the key %s signs, but was not in the JWKS %v ago", signer, signed.Sub(cached.began))
			}
		}
		other.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
		return len(signers) == 3
	})
	for _, key := range keysRoute(t, admin, "GET /api/admin/keys") {
		if key.RetiredAt != nil && key.RetiredAt.Sub(*key.ActivatedAt) < period {
			t.Errorf("a %s key served only from %v to %v", key.Algorithm, key.ActivatedAt, key.RetiredAt)
		}
	}
}

func TestKeysOfBothAlgorithmsAreReadyForASwitch(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	user, cached := server.NewPerson(t), server.JWKS(t)
	server = server.Restart(t, harness.Env{"LATCHKEY_SIGNING_ALG": "RS256"})
	server.Me(t, user.AccessToken).Want(t, http.StatusOK)
	fresh := server.Rotate(t, user.RefreshToken).AccessToken
	server.Me(t, fresh).Want(t, http.StatusOK)
	equal(t, "algorithm", harness.ParseJWT(t, fresh).Header.Algorithm, "RS256")
	equal(t, "matches in the earlier JWKS", len(cached.Key(signerOf(t, fresh))), 1)
}
