package provisioning

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

var (
	tokenPattern = regexp.MustCompile(`^[!-~]{32,512}$`)

	errBadToken = refusal.New(refusal.TokenInvalid, "The bearer token is not that of a SCIM connection")
	errOldToken = refusal.New(refusal.TokenExpired, "The bearer token has been replaced, so enter the new one")
)

func hashToken(token string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(token))) }

// HasToken reports whether a token is the connection's current one.
func HasToken(c *storage.SCIMConnection, token string) bool { return hashToken(token) == c.TokenHash }

// replaceToken makes c.Token the connection's token, and clears that field. If the field is empty, it generates a token
// and leaves it there.
func replaceToken(ctx context.Context, tx storage.Handle, c *storage.SCIMConnection, overlap time.Duration) error {
	token := c.Token
	if c.Token = ""; token == "" {
		token = "scim_" + ticket.NewSecret()
		c.Token = token
	} else if !tokenPattern.MatchString(token) || ticket.IsPlaceholder(token) {
		return refusal.InvalidField("token", "The token must be 32 to 512 random ASCII characters, without spaces")
	}
	hash := hashToken(token)
	if other, err := tx.SCIMConnections().ByTokenHash(ctx, hash); err == nil && other.ID != c.ID {
		return refusal.Taken("token", "Another SCIM connection has this token")
	} else if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	c.TokenHash, c.OldTokenHash, c.OldUntil = hash, c.TokenHash, storage.Now().Add(overlap)
	if overlap == 0 {
		c.OldUntil = 0 // A replica whose clock is behind must refuse the old token too.
	}
	return nil
}

// RotateSecret generates a token, and returns it in the result's Token. The old token also works during the overlap.
func (r *Registry) RotateSecret(
	ctx context.Context, by actor.Actor, id string, overlap time.Duration,
) (*storage.SCIMConnection, error) {
	if err := rotation.CheckOverlap(overlap); err != nil {
		return nil, err
	}
	return r.edit(ctx, by, id,
		func(ctx context.Context, tx storage.Handle, access org.Access, c *storage.SCIMConnection) error {
			if isBeingDeleted(c) { // A token would keep it alive, although Delete reports success.
				return errNoConnection
			} else if slices.Contains(MappedRoles(c), org.Owner) && access.Require(org.AsOwner) != nil {
				return refusal.Of(refusal.Forbidden, i18n.T("error.org.only_owner")) // The token could make owners.
			}
			if err := replaceToken(ctx, tx, c, overlap); err != nil {
				return err
			}
			return save(ctx, tx, c.MapRoles, c, audit.Event{Action: audit.SCIMSecretRotated, Detail: id})
		})
}

// Authenticate returns the provider that has a token. It also returns one with the refusal of a token that has been
// replaced, so that the connection's log can show that.
func (s *Service) Authenticate(token string) (*Provider, error) {
	hash := hashToken(token)
	connection, err := s.DB.SCIMConnectionByTokenHash(hash)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errBadToken
	} else if err != nil {
		return nil, err
	}
	if hash != connection.TokenHash && connection.OldUntil <= storage.Now() {
		err = errOldToken
	}
	return &Provider{Service: s, Connection: connection}, err
}
