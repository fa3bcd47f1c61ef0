package token

import (
	"context"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
)

const passType = "pass+jwt"

// ErrInvalidPass refuses a pass, without saying why.
var ErrInvalidPass = refusal.New(refusal.TokenInvalid, "The sign-in has ended")

// Pass is a browser's cookie for one origin behind a proxy. It opens nothing but forward auth.
type Pass struct {
	Common
	Origin string `json:"origin"`
}

// Pass signs a pass, under the key of refresh tokens, which nobody else needs to verify either.
func (s *Signer) Pass(claims *Pass) (string, error) { return sign(s.refresh, passType, claims) }

// ReadPass returns the claims of a pass that we issued. It may have expired or been revoked.
func (c *Codec) ReadPass(ctx context.Context, text string) (*Pass, error) {
	claims := new(Pass)
	authentic, err := c.read(ctx, text, claims, passType, keys.HS256)
	if err != nil {
		return nil, err
	}
	if !authentic {
		return nil, ErrInvalidPass
	}
	return claims, nil
}
