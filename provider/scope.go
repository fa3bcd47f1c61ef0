package provider

import (
	"context"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// requireScopes refuses scopes that the client lacks.
func requireScopes(c *storage.Client, asked []string) error {
	if lacking := set.Without(asked, c.Scopes); len(lacking) > 0 {
		return broke(diagnosis.Scope, strings.Join(lacking, " "),
			fosite.ErrInvalidScope.WithHintf("The scope %.64s is not one of the client's.", lacking[0]))
	}
	return nil
}

// userScopes returns what a user can grant of the scopes that a client asks for. An OpenID
// request loses those that the client lacks (OpenID Connect Core §3.1.2.1), and so does that of a client
// which registered itself and cannot know them. Any other is refused for them.
func (p *Provider) userScopes(
	ctx context.Context, endpoint string, c *storage.Client, asked []string,
) ([]string, error) {
	err := requireScopes(c, asked)
	isOpenID := slices.Contains(asked, token.ScopeOpenID) && slices.Contains(c.Scopes, token.ScopeOpenID)
	if err == nil || !isOpenID && c.Registration == nil {
		return asked, err
	}
	p.Refusals.Record(ctx, diagnosis.Refusal{
		ClientID: c.ID, Endpoint: endpoint, Rule: diagnosis.DroppedScope,
		Sent: strings.Join(set.Without(asked, c.Scopes), " "), Message: "The request went on without these scopes.",
	})
	return set.Common(asked, c.Scopes), nil
}
