package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

// A request for a token that has hooks runs twice. The first run makes every check, and stops where the claims are
// built. That rolls its transaction back. The hooks are then asked, while nothing is locked or spent, and only about a
// request that would succeed. The second run has their claims.

// errHooksPending ends the first run. It is no refusal, so nothing commits because of it.
var errHooksPending = errors.New("the hooks have not been asked yet")

// hookResult is the hooks' answer for a token with an organisation, which may be "".
type hookResult struct {
	orgID  string
	claims token.Custom
}

func (s *IssuedSession) sourceOrgID() string {
	if s.Source.Org == nil {
		return ""
	}
	return s.Source.Org.ID
}

// addHookClaims completes Source, or returns errHooksPending.
func (s *IssuedSession) addHookClaims() error {
	switch {
	case len(s.hooks) == 0:
	case s.hooked == nil || s.hooked.orgID != s.sourceOrgID():
		return errHooksPending
	default:
		s.Source.HookClaims = s.hooked.claims
	}
	return nil
}

// withHooks calls attempt, and again after it has asked the hooks.
func (s *Service) withHooks(ctx context.Context, issued *IssuedSession, attempt func() error) error {
	for {
		if err := attempt(); !errors.Is(err, errHooksPending) {
			return err
		}
		// This also checks the size, because a refusal in a login's second run would spend its code.
		claims, err := s.Hooks.Claims(ctx, issued.hooks, issued.signer, issued.Source)
		if err != nil {
			return err
		}
		issued.hooked = &hookResult{issued.sourceOrgID(), claims}
	}
}

func (s *Service) inTxWithHooks(
	ctx context.Context, issued *IssuedSession, work func(context.Context, storage.Handle) error,
) error {
	return s.withHooks(ctx, issued, func() error { return s.DB.InTx(ctx, work) })
}
