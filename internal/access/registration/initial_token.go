package registration

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// An initial token's defaults and limits.
const (
	DefaultTokenLife = 7 * 24 * time.Hour
	maxTokenLife     = 365 * 24 * time.Hour

	initialTokens ticket.Kind[allowance] = "initial access token"
	// tokenOwner stands in for the tickets' client.
	tokenOwner = "for registration"
)

var errNoInitialToken = refusal.New(refusal.TokenInvalid,
	"Registration needs a valid initial access token from this server's operator")

type allowance struct {
	Uses int64 `json:"uses"`
}

// InitialToken lets its holder register clients (RFC 7591 §3).
type InitialToken struct {
	Token     string    `json:"token" doc:"Shown once."`
	Uses      int64     `json:"uses"`
	ExpiresAt time.Time `json:"expires_at"`
}

// NewInitialToken makes one for so many registrations. Only its hash is stored.
func (s Store) NewInitialToken(ctx context.Context, life time.Duration, uses int64) (InitialToken, error) {
	if life < time.Second || life > maxTokenLife {
		return InitialToken{}, refusal.InvalidField("expires_in", "A token can last up to 365 days")
	}
	if uses < 1 || uses > maxKept {
		return InitialToken{}, refusal.InvalidField("uses", fmt.Sprintf("Uses must be from 1 to %d", maxKept))
	}
	secret := "lki_" + ticket.NewSecret()
	stored := initialTokens.New(secret, tokenOwner, life, allowance{uses})
	made := InitialToken{Token: secret, Uses: uses, ExpiresAt: stored.ExpiresAt.WholeSeconds()}
	return made, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := stored.Insert(ctx, tx); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{
			Action: audit.InitialTokenCreated,
			Detail: fmt.Sprintf("uses: %d, until %s", uses, made.ExpiresAt.Format(time.RFC3339)),
		})
	})
}

// RevokeInitialTokens makes all of them useless. The clients that came by them stay.
func (s Store) RevokeInitialTokens(ctx context.Context) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Tickets().DeleteOfClient(ctx, tokenOwner); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.InitialTokensRevoked})
	})
}

func spendInitialToken(ctx context.Context, tx storage.Handle, secret string) error {
	found, err := initialTokens.Find(ctx, tx, secret)
	if errors.Is(err, storage.ErrNotFound) {
		return errNoInitialToken
	} else if err != nil {
		return err
	}
	if found.State.Uses--; found.State.Uses == 0 {
		return found.Consume(ctx, tx)
	}
	return found.Save(ctx, tx)
}
