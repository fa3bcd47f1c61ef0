package actor_test

import (
	"testing"

	"github.com/latchkey/latchkey/internal/platform/actor"
)

func TestOnlyUsersAndTheOperatorHavePermissions(t *testing.T) {
	for name, c := range map[string]struct {
		who  actor.Actor
		want bool
	}{
		"the zero value":       {actor.Actor{}, false},
		"the user with id 0":   {actor.User(0, nil), false},
		"a user without it":    {actor.User(1, []string{"user:read"}), false},
		"a user with it":       {actor.User(1, []string{"user:manage"}), true},
		"a client":             {actor.Client("app"), false},
		"an upstream":          {actor.Upstream("corp"), false},
		"the command line":     {actor.CommandLine, true},
		"the server's own job": {actor.Server, true},
	} {
		if got := c.who.Has("user:manage"); got != c.want {
			t.Errorf("%s: Has = %v, want %v", name, got, c.want)
		}
	}
}
