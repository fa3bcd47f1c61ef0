package sessions_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// refreshAPI opens and refreshes sessions, through the first-party API or OAuth. Both follow the same rotation rules.
type refreshAPI struct {
	name    string
	open    func(t harness.T, server *harness.Server) harness.Tokens
	refresh func(token string) harness.Request
	tokens  func(t harness.T, response *harness.Response) harness.Tokens
	refused func(t harness.T, response *harness.Response)
	use     func(server *harness.Server, t harness.T, access string) *harness.Response
}

func firstPartyRefreshAPI(account harness.Account) refreshAPI {
	return refreshAPI{
		name:    "first party",
		open:    func(t harness.T, server *harness.Server) harness.Tokens { return server.SignIn(t, account) },
		refresh: harness.RefreshRequest,
		tokens: func(t harness.T, response *harness.Response) harness.Tokens {
			t.Helper()
			return harness.Data[harness.Tokens](t, response, http.StatusOK)
		},
		refused: func(t harness.T, response *harness.Response) {
			t.Helper()
			expect.Equal(t, "message", expect.Unauthorized(t, response).Message, "Invalid or expired refresh token")
		},
		use: (*harness.Server).Me,
	}
}

func oauthRefreshAPI(client harness.Client, account harness.Account) refreshAPI {
	return refreshAPI{
		name: "oauth",
		open: func(t harness.T, server *harness.Server) harness.Tokens {
			return server.Grant(t, client.Password(account))
		},
		refresh: func(token string) harness.Request { return client.Refresh(token) },
		tokens: func(t harness.T, response *harness.Response) harness.Tokens {
			t.Helper()
			return harness.Decode[harness.Tokens](t, response.Want(t, http.StatusOK))
		},
		refused: expect.InvalidGrant,
		use:     (*harness.Server).Userinfo,
	}
}

func (d refreshAPI) rotate(t harness.T, server *harness.Server, token string) harness.Tokens {
	t.Helper()
	return d.tokens(t, server.Do(t, d.refresh(token)))
}

func (d refreshAPI) wantEnded(t harness.T, server *harness.Server, tokens harness.Tokens) {
	t.Helper()
	d.use(server, t, tokens.AccessToken).Want(t, http.StatusUnauthorized)
	d.refused(t, server.Do(t, d.refresh(tokens.RefreshToken)))
}

func TestRefresh(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.UserGrants)
		servers := site.StartTogether(t, 2)
		server, replica := servers[0], servers[1]
		account := server.SignUp(t)

		t.Run("answers a new pair", func(t *testing.T) {
			response := server.Refresh(t, server.SignIn(t, account).RefreshToken).
				WantHeader(t, "Cache-Control", "no-store")
			tokens := harness.Data[harness.Tokens](t, response, http.StatusOK)
			expect.Equal(t, "message", expect.Message(t, response), "Token refreshed successfully")
			expect.SameSet(t, "data", expect.DataMembers(t, response), "access_token", "refresh_token", "token_type",
				"expires_in")
			expect.Equal(t, "token_type", tokens.TokenType, "Bearer")
			expect.Equal(t, "expires_in", tokens.ExpiresIn, 900)
		})

		t.Run("requires a token", func(t *testing.T) {
			for _, body := range []string{"{}", `{"refresh_token":""}`, `{"refresh_token":null}`} {
				failure := expect.Invalid(t, server.Do(t, harness.Request{Path: "/api/auth/refresh", Raw: body}))
				expect.Equal(t, "message", failure.Message, "Refresh token is required")
			}
		})

		t.Run("picks up current roles", func(t *testing.T) {
			tokens := server.SignIn(t, server.SignUp(t))
			site.Run(t, "role", "grant", tokens.User.Email, "operator")
			site.Run(t, "role", "revoke", tokens.User.Email, "user")
			expect.SameSet(t, "roles", harness.ParseJWT(t, server.Rotate(t, tokens.RefreshToken).AccessToken).
				Roles, "operator")
		})

		for _, d := range []refreshAPI{firstPartyRefreshAPI(account), oauthRefreshAPI(app, account)} {
			t.Run(d.name+"/rotates within one row and stores no token", func(t *testing.T) {
				rows := site.Count(t, "sessions")
				old := d.open(t, server)
				next := d.rotate(t, replica, old.RefreshToken)
				before, after := harness.ParseJWT(t, old.AccessToken), harness.ParseJWT(t, next.AccessToken)
				expect.Equal(t, "sid", after.SessionID, before.SessionID)
				expect.Equal(t, "gen", after.Generation, before.Generation+1)
				expect.Equal(t, "sessions", site.Count(t, "sessions"), rows+1)
				d.use(server, t, old.AccessToken).Want(t, http.StatusOK)
				d.use(server, t, next.AccessToken).Want(t, http.StatusOK)
				dump := site.Dump(t)
				expect.Omits(t, dump, next.RefreshToken)
				expect.Omits(t, dump, next.AccessToken)
			})

			t.Run(d.name+"/a replay ends the session, however old", func(t *testing.T) {
				bystander := d.open(t, server)
				for _, rotations := range []int{1, 5} {
					first := d.open(t, server)
					last := first
					for range rotations {
						last = d.rotate(t, server, last.RefreshToken)
					}
					d.refused(t, replica.Do(t, d.refresh(first.RefreshToken)))
					d.wantEnded(t, server, last)
				}
				d.rotate(t, server, bystander.RefreshToken)
			})

			t.Run(d.name+"/one of 50 parallel uses succeeds", func(t *testing.T) {
				token := d.open(t, server).RefreshToken
				var winners []harness.Tokens
				for _, response := range harness.Together(t, servers, 50,
					func(int) harness.Request { return d.refresh(token) }) {
					if response.Status == http.StatusOK {
						winners = append(winners, d.tokens(t, response))
					} else {
						d.refused(t, response)
					}
				}
				if len(winners) != 1 {
					t.Fatalf("%d uses succeeded", len(winners))
				}
				d.wantEnded(t, server, winners[0])
			})
		}
	})
}

func TestRefreshGracePeriod(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.UserGrants)
		brief := site.CreateClient(t, "brief", fixture.UserGrants+"--refresh-grace 1s")
		strict := site.CreateClient(t, "strict", fixture.UserGrants+"--refresh-grace 0")
		servers := site.StartTogether(t, 2, harness.Env{"LATCHKEY_REFRESH_GRACE": "5m"})
		server, replica := servers[0], servers[1]
		account := server.SignUp(t)

		for _, d := range []refreshAPI{firstPartyRefreshAPI(account), oauthRefreshAPI(app, account)} {
			t.Run(d.name+"/racing tabs and a retry get one successor", func(t *testing.T) {
				token := d.open(t, server).RefreshToken
				responses := harness.Together(t, servers, 12, func(int) harness.Request { return d.refresh(token) })
				time.Sleep(time.Second) // The successor must not depend on the clock.
				retried := d.rotate(t, replica, token)
				for _, response := range responses {
					tokens := d.tokens(t, response)
					expect.Equal(t, "successor", tokens.RefreshToken, retried.RefreshToken)
					d.use(server, t, tokens.AccessToken).Want(t, http.StatusOK)
				}
				d.rotate(t, server, retried.RefreshToken)
			})

			t.Run(d.name+"/only the token just spent is forgiven", func(t *testing.T) {
				first := d.open(t, server)
				third := d.rotate(t, server, d.rotate(t, server, first.RefreshToken).RefreshToken)
				d.refused(t, replica.Do(t, d.refresh(first.RefreshToken)))
				d.wantEnded(t, server, third)
			})
		}

		t.Run("a client's window overrides the server's", func(t *testing.T) {
			for client, window := range map[harness.Client]time.Duration{strict: 0, brief: time.Second} {
				d := oauthRefreshAPI(client, account)
				first := d.open(t, server)
				second := d.rotate(t, server, first.RefreshToken)
				time.Sleep(window + window/10)
				d.refused(t, replica.Do(t, d.refresh(first.RefreshToken)))
				d.wantEnded(t, server, second)
			}
		})

		t.Run("does not outlive a logout", func(t *testing.T) {
			first := server.SignIn(t, account)
			second := server.Rotate(t, first.RefreshToken)
			server.Logout(t, second.AccessToken, second.RefreshToken).Want(t, http.StatusOK)
			expect.Unauthorized(t, replica.Refresh(t, first.RefreshToken))
		})
	})
}
