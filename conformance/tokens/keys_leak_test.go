package tokens_test

import (
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestKeysRevoke(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.NewPerson(t)
		listing := keysCommand(t, site, "list")
		revoke := func(algorithm, state string) {
			t.Helper()
			id := listing.Only(t, algorithm, state).ID
			listing = keysCommand(t, site, "revoke", id)
			expect.Equal(t, "still listed",
				slices.ContainsFunc(listing, func(key fixture.ListedKey) bool { return key.ID == id }), false)
			listing.Only(t, algorithm, "pending")
		}
		admin.Call(t, "DELETE /api/admin/keys/nonsense", nil).Want(t, http.StatusNotFound)

		fixture.KeysRoute(t, admin, "POST /api/admin/keys/rotate")
		// The rotation has retired the key that signed the admin's token.
		listing = fixture.KeysRoute(t, admin, "DELETE /api/admin/keys/"+fixture.SignerOf(t, admin.AccessToken))
		expect.Unauthorized(t, server.Me(t, admin.AccessToken))
		tokens := server.Rotate(t, admin.RefreshToken)

		revoke("ES256", "pending")
		server.Me(t, tokens.AccessToken).Want(t, http.StatusOK)

		heir := listing.Only(t, "ES256", "pending").ID
		revoke("ES256", "active")
		expect.Unauthorized(t, server.Me(t, tokens.AccessToken))
		tokens = server.Rotate(t, tokens.RefreshToken)
		expect.Equal(t, "signer", fixture.SignerOf(t, tokens.AccessToken), heir)
		expect.SameSet(t, "JWKS", fixture.PublishedKeyIDs(t, server), listing.PublicIDs()...)

		revoke("HS256", "active")
		server.Refresh(t, tokens.RefreshToken).Want(t, http.StatusUnauthorized)
		server.Rotate(t, server.SignIn(t, admin.Account).RefreshToken)
		expect.Equal(t, "audit events", len(site.SQL(t, "SELECT 1 FROM audit_events WHERE action = 'key.revoked'")), 4)
	})
}

func TestKeysSurviveAChangeOfSecret(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		relay := harness.StartSMTP(t, harness.SMTPOptions{})
		relay.SetMode(harness.Deferring)
		server := site.Start(t, harness.Env{
			"LATCHKEY_SMTP_URL": "smtp://" + relay.Addr, "LATCHKEY_MAIL_FROM": "login@example.com",
		})
		user, published := server.NewPerson(t), fixture.PublishedKeyIDs(t, server)
		harness.Eventually(t, "the mail has been put off", func() bool {
			return site.Count(t, "outbox") == 1 && relay.Calls() > 0
		})
		server.Stop(t)
		relay.SetMode(harness.Accepting)

		old, secret := site.Env["LATCHKEY_SECRET"], harness.NewSecret()
		before := site.State(t)
		site.Exec(t, harness.Command{
			Args: []string{"serve"}, Env: harness.Env{
				"LATCHKEY_SECRET": secret, "LATCHKEY_PREVIOUS_SECRET": harness.NewSecret(),
			},
		}).
			WantFailure(t, "neither")
		expect.Equal(t, "the database after a wrong secret", site.State(t), before)

		change := harness.Env{"LATCHKEY_SECRET": secret, "LATCHKEY_PREVIOUS_SECRET": old}
		if old == "" {
			change["LATCHKEY_PREVIOUS_SECRET_FILE"] = filepath.Join(site.DB.Dir, "secret")
		}
		server = server.Restart(t, change)
		expect.SameSet(t, "JWKS", fixture.PublishedKeyIDs(t, server), published...)
		server.Me(t, user.AccessToken).Want(t, http.StatusOK)
		expect.Equal(t, "the mailed link has a token", relay.Inbox().Await(t, user.Email, "", 1).Token(t) != "", true)
		site.Exec(t, harness.Command{Args: []string{"keys", "rotate"}, Env: change}).WantSuccess(t)

		server = server.Restart(t, harness.Env{"LATCHKEY_PREVIOUS_SECRET": "", "LATCHKEY_PREVIOUS_SECRET_FILE": ""})
		server.Me(t, server.Rotate(t, user.RefreshToken).AccessToken).Want(t, http.StatusOK)
		site.Exec(t, harness.Command{Args: []string{"keys", "rotate"}}).WantFailure(t, "LATCHKEY_PREVIOUS_SECRET")
	})
}
