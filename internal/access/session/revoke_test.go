package session_test

import (
	"errors"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestLogout(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		ada := r.register()
		logOut := func(held pair, refresh string) {
			t.Helper()
			must.Succeed(t, r.Logout(t.Context(), r.claims(held), refresh, false))
		}

		// Without a refresh token, only the access token goes.
		first := r.logIn(ada)
		logOut(first, "")
		must.BeRefused(t, r.check(first), refusal.TokenInvalid)
		second := r.rotated(first)
		must.Succeed(t, r.check(second))

		// A revoked and spent pair still ends its session.
		logOut(first, first.refresh)
		r.wantEnded(second)

		// Another user's refresh token ends the caller's session, not theirs.
		own, theirs := r.logIn(ada), r.logIn(r.register())
		logOut(own, theirs.refresh)
		r.wantEnded(own)
		must.Succeed(t, r.check(r.rotated(theirs)))

		mangled := r.logIn(ada)
		logOut(mangled, "mangled")
		r.wantEnded(mangled)
	})
}

func TestDeletingAClientEndsItsTokens(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		proof := r.register()
		firstParty := r.logIn(proof)
		_, _, err := r.Clients.Create(t.Context(), client.Values{
			"client_id": {"app"}, "grants": {client.GrantPassword, client.GrantRefreshToken},
		})
		must.Succeed(t, err)
		r.policy.ClientID = "app"
		held := r.logIn(proof)
		if claims := r.claims(held); claims.Email != "" || claims.Roles != nil {
			t.Errorf("a third party without scopes got %+v", claims.Identity)
		}
		signer, err := r.Tokens.Signer(t.Context())
		must.Succeed(t, err)
		clientToken := func() pair {
			text, err := signer.Access(&token.Access{
				Common: token.Common{Subject: "app", ClientID: "app", ExpiresAt: time.Now().Add(time.Minute).Unix()},
			})
			must.Succeed(t, err)
			return pair{access: text}
		}
		own, revoked := clientToken(), clientToken()
		must.Succeed(t, r.RevokeAccess(t.Context(), r.claims(revoked), revocation.Revoke))
		must.BeRefused(t, r.check(revoked), refusal.TokenInvalid)
		must.Succeed(t, errors.Join(r.check(held), r.check(own)))

		must.Succeed(t, r.Clients.Delete(t.Context(), "app"))
		r.wantEnded(held)
		must.BeRefused(t, r.check(own), refusal.TokenInvalid)
		must.Succeed(t, r.check(firstParty))
	})
}
