package sessions_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestExpiredAccessToken(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.AllGrants)
		server := site.Start(t, harness.Env{"LATCHKEY_ACCESS_TTL": "1"})
		account := server.SignUp(t)
		kept, ended := server.SignIn(t, account), server.SignIn(t, account)
		third, own := server.Grant(t, app.Password(account)), server.Grant(t, app.Credentials())
		for _, tokens := range []harness.Tokens{kept, ended, third, own} {
			expect.Equal(t, "expires_in", tokens.ExpiresIn, 1)
			harness.AwaitExpiry(t, tokens.AccessToken)
		}

		expect.Mentions(t, expect.Unauthorized(t, server.Me(t, kept.AccessToken)).Message, "expired")
		expect.Unauthorized(t, server.Logout(t, kept.AccessToken, ""))
		server.Userinfo(t, third.AccessToken).WantOAuthError(t, http.StatusUnauthorized, "invalid_token")
		expect.Equal(t, "user's token active", server.Introspect(t, app, third.AccessToken).Active, false)
		expect.Equal(t, "client's token active", server.Introspect(t, app, own.AccessToken).Active, false)

		server.Rotate(t, kept.RefreshToken)
		server.Grant(t, app.Refresh(third.RefreshToken))
		server.Logout(t, ended.AccessToken, ended.RefreshToken).Want(t, http.StatusOK)
		expect.Unauthorized(t, server.Refresh(t, ended.RefreshToken))
	})
}

func TestIdleSessionExpires(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.UserGrants)
		server := site.Start(t, harness.Env{"LATCHKEY_ACCESS_TTL": "1s", "LATCHKEY_REFRESH_TTL": "1s"})
		account := server.SignUp(t)
		for _, d := range []refreshAPI{firstPartyRefreshAPI(account), oauthRefreshAPI(app, account)} {
			tokens := d.open(t, server)
			harness.AwaitExpiry(t, tokens.RefreshToken)
			expect.Equal(t, "active", server.Introspect(t, app, tokens.RefreshToken).Active, false)
			d.wantEnded(t, server, tokens)
		}
		expect.Equal(t, "replays", server.Metrics(t).Sum(t, "latchkey_refresh_replays_total"), 0)
	})
}

func TestRefreshingDoesNotMoveTheEndOfASession(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{
			"LATCHKEY_SESSION_MAX_AGE": "7d", "LATCHKEY_REFRESH_TTL": "7d", "LATCHKEY_ACCESS_TTL": "1s",
		})
		first := server.SignIn(t, server.SignUp(t))
		harness.AwaitExpiry(t, first.AccessToken)
		second := server.Rotate(t, first.RefreshToken)
		expect.Equal(t, "exp", harness.ParseJWT(t, second.RefreshToken).ExpiresAt,
			harness.ParseJWT(t, first.RefreshToken).ExpiresAt)
	})
}

func TestBusySessionStillEnds(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.UserGrants)
		server := site.Start(t, harness.Env{
			"LATCHKEY_SESSION_MAX_AGE": "2s", "LATCHKEY_ACCESS_TTL": "1s", "LATCHKEY_REFRESH_TTL": "2s",
		})
		account := server.SignUp(t)
		for _, d := range []refreshAPI{firstPartyRefreshAPI(account), oauthRefreshAPI(app, account)} {
			tokens := d.open(t, server)
			harness.Eventually(t, "refreshing is refused", func() bool {
				response := server.Do(t, d.refresh(tokens.RefreshToken))
				if response.Status == http.StatusOK {
					tokens = d.tokens(t, response)
				}
				return response.Status != http.StatusOK
			})
			d.refused(t, server.Do(t, d.refresh(tokens.RefreshToken)))
		}
	})
}

func TestCleanUpRemovesOnlyExpiredRows(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Env["LATCHKEY_CLEANUP_INTERVAL"] = "1s"
		server := site.Start(t)
		brief := site.Start(t, harness.Env{"LATCHKEY_ACCESS_TTL": "1s", "LATCHKEY_REFRESH_TTL": "1s"})
		account := server.SignUp(t)
		live := server.SignIn(t, account)
		server.Logout(t, live.AccessToken, "").Want(t, http.StatusOK)
		for range 3 {
			brief.SignIn(t, account)
		}
		// This inserts more than two batches of long-expired revocations.
		site.SQL(t, `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1100)
			INSERT INTO revocations (kind, id, generation, position, expires_at)
			SELECT kind, 'old-' || i, 0, i, (SELECT min(created_at) FROM users) FROM n, revocations`)

		harness.Eventually(t, "the expired rows are gone", func() bool {
			return site.Count(t, "sessions") <= 1 && site.Count(t, "revocations") <= 1
		})
		expect.Unauthorized(t, server.Me(t, live.AccessToken))
		server.Rotate(t, live.RefreshToken)
	})
}
