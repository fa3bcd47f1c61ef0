package session_test

import (
	"testing"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestAuthenticationBeforeAPasswordChangeOpensNoSession(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		authentication := r.register()
		user := *authentication.User()
		user.PasswordVersion++
		must.Succeed(t, r.DB.Users().Update(t.Context(), &user, "password_version"))
		_, err := r.open(authentication)
		must.BeRefused(t, err, refusal.BadCredentials)
	})
}

func TestDisabledUserIsRefusedEverywhere(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		authentication := r.register()
		held := r.logIn(authentication)
		user := *authentication.User()
		user.Disabled = true
		must.Succeed(t, r.DB.Users().Update(t.Context(), &user, "disabled"))
		r.wantEnded(held)
		_, err := r.open(authentication)
		must.BeRefused(t, err, refusal.Disabled)
	})
}
