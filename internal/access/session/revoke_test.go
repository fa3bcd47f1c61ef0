package session_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestLogout(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		ada := r.register()
		logOut := func(held tokenPair, refresh string) {
			t.Helper()
			must.Succeed(t, r.Logout(t.Context(), r.claims(held), refresh, false))
		}

		// Without a refresh token, only the access token is revoked.
		first := r.logIn(ada)
		logOut(first, "")
		must.BeRefused(t, r.check(first), refusal.TokenInvalid)
		second := r.rotated(first)
		must.Succeed(t, r.check(second))

		// A revoked access token with a consumed refresh token still ends the session.
		logOut(first, first.refresh)
		r.wantEnded(second)

		// With another user's refresh token, the caller's session ends and the other user's does not.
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
		authentication := r.register()
		firstParty := r.logIn(authentication)
		_, _, err := r.Clients.Create(t.Context(), client.Values{
			"client_id": {"app"}, "grants": {client.GrantPassword, client.GrantRefreshToken},
		})
		must.Succeed(t, err)
		r.policy.ClientID = "app"
		held := r.logIn(authentication)
		if claims := r.claims(held); claims.Email != "" || claims.Roles != nil {
			t.Errorf("a third party without scopes got %+v", claims.Identity)
		}
		signer, err := r.Tokens.Signer(t.Context())
		must.Succeed(t, err)
		clientToken := func() tokenPair {
			text, err := signer.Access(must.Value(signer.Build(token.Source{
				Common: token.Common{Subject: "app", ClientID: "app", ExpiresAt: time.Now().Add(time.Minute).Unix()},
			})))
			must.Succeed(t, err)
			return tokenPair{access: text}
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

func TestRacingLogoutsAreEachRecordedOnceForTheirOwnCaller(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		var held []tokenPair
		var claims []*token.Access
		for range 4 {
			authentication := r.register()
			for range 5 {
				p := r.logIn(authentication)
				held, claims = append(held, p), append(claims, r.claims(p))
			}
		}
		// Each logout is sent twice. Every second logout revokes only its access token.
		must.Succeed(t, errors.Join(opened.Race(2*len(held), func(n int) error {
			i := n / 2
			ctx := caller.With(t.Context(), &caller.Caller{RequestID: strconv.Itoa(i)})
			if i%2 == 1 {
				return r.RevokeAccess(ctx, claims[i], revocation.Revoke)
			}
			return r.Logout(ctx, claims[i], held[i].refresh, false)
		})...))
		events, _, err := r.DB.AuditEvents().List(t.Context(), storage.AuditFilter{Limit: storage.MaxPage})
		must.Succeed(t, err)
		feed, err := r.DB.Revocations().After(t.Context(), 0, storage.MaxPage)
		if must.Succeed(t, err); len(feed) != len(held) {
			t.Errorf("the feed has %d entries for %d logouts", len(feed), len(held))
		}
		for i, p := range held {
			must.BeRefused(t, r.check(p), refusal.TokenInvalid)
			var recorded []string
			for _, event := range events {
				if event.RequestID == strconv.Itoa(i) && event.UserID == claims[i].UserID() {
					recorded = append(recorded, event.Detail)
				}
			}
			if want := []string{"logout", "revoke"}[i%2]; !slices.Equal(recorded, []string{want}) {
				t.Errorf("logout %d is recorded as %q, want %s", i, recorded, want)
			}
		}
	})
}

func TestALockedUserDelaysNobodyElsesLogout(t *testing.T) {
	t.Parallel()
	database := testdb.Postgres(t)
	r := newReplica(t, opened.Migrated(t, database))
	waiting, other := r.logIn(r.register()), r.logIn(r.register())
	claims, ended := r.claims(waiting), make(chan error, 1)
	must.Succeed(t, r.DB.InTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
		if _, err := tx.Users().Lock(ctx, claims.UserID()); err != nil {
			return err
		}
		go func() { ended <- r.Logout(t.Context(), claims, waiting.refresh, false) }()
		awaitBlocked(t, database, ended)
		must.Succeed(t, r.Logout(ctx, r.claims(other), other.refresh, false))
		return r.check(waiting)
	}))
	must.Succeed(t, <-ended)
	r.wantEnded(waiting)
	r.wantEnded(other)
}
