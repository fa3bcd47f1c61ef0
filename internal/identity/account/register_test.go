package account_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
)

func TestParallelRegistrationsGiveOneAdmin(t *testing.T) {
	each(t, func(t *testing.T, accounts *account.Service) {
		must.Succeed(t, errors.Join(opened.Race(20, func(i int) error {
			return register(t, accounts, fmt.Sprintf("user%d@example.com", i), "")
		})...))
		counts := map[string]int{}
		for _, user := range users(t, accounts) {
			counts[user.Roles.String()]++
		}
		if counts[role.Admin] != 1 || counts[role.Viewer] != 19 {
			t.Errorf("roles = %v", counts)
		}
	})
}

func TestClosedRegistrationAllowsOnlyTheFirstUser(t *testing.T) {
	each(t, func(t *testing.T, accounts *account.Service) {
		accounts.RegistrationClosed = true
		for _, err := range opened.Race(10, func(i int) error {
			return register(t, accounts, fmt.Sprintf("user%d@example.com", i), "")
		}) {
			if err != nil {
				must.BeRefused(t, err, refusal.Closed)
			}
		}
		if created, err := accounts.CreateFirst(t.Context(), signup("late@example.com", ""),
			account.CreateOptions{}); created || err != nil {
			t.Errorf("CreateFirst = %v, %v", created, err)
		}
		if all := users(t, accounts); len(all) != 1 {
			t.Errorf("%d users, want 1", len(all))
		}
		user, err := accounts.Create(t.Context(), actor.CommandLine, signup("ops@example.com", ""),
			account.CreateOptions{
				Roles: []string{role.Operator, role.Operator},
			})
		if err != nil || user.Roles.String() != role.Operator {
			t.Errorf("Create = %+v, %v", user, err)
		}
	})
}

func TestRefusedSignupDoesNotUseUpTheFirstAdmin(t *testing.T) {
	each(t, func(t *testing.T, accounts *account.Service) {
		_, err := accounts.Create(t.Context(), actor.CommandLine, signup("ada@example.com", ""),
			account.CreateOptions{Roles: []string{"wizard"}})
		must.BeRefused(t, err, refusal.Invalid)
		if complete, err := accounts.SetupComplete(t.Context()); complete || err != nil {
			t.Errorf("SetupComplete = %v, %v", complete, err)
		}
		must.Succeed(t, register(t, accounts, "ada@example.com", ""))
		if roles := users(t, accounts)[0].Roles.String(); roles != role.Admin {
			t.Errorf("roles = %s", roles)
		}
	})
}
