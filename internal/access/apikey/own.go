package apikey

import (
	"context"

	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

// SelfService lets signed-in users make keys.
type SelfService struct {
	*Service
	Passwords *account.Service
}

// Maker is a signed-in user who asks for a key.
type Maker struct {
	session.Subject
	Methods session.AuthMethods
	// Password confirms the request. A user without one must have signed in recently instead.
	Password string
}

// Create makes a key for a user or, if orgID is set, for an organisation of which they are an admin. The caller must
// have checked that organisation's rules for the session.
func (s *SelfService) Create(ctx context.Context, maker Maker, orgID string, request Request) (Created, error) {
	created, api, err := s.newKey(ctx, request)
	if err != nil {
		return Created{}, err
	}
	if err := s.Sessions.CheckPolicy(ctx, maker.Subject, maker.Methods, session.RequestFor(api)); err != nil {
		return Created{}, err
	}
	auth, err := s.Passwords.Reauthenticate(ctx, maker.User, "password", maker.Password)
	if err != nil {
		return Created{}, err
	}
	created.UserID, created.OrgID, created.SecondFactor = maker.User.ID, orgID, maker.Methods.HasSecondFactor()
	created.UpstreamID, created.UpstreamOrgID = maker.Methods.UpstreamID, maker.Methods.UpstreamOrgID
	return created, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if _, err := auth.Lock(ctx, tx); err != nil {
			return err
		}
		// A password alone is not enough for a lasting credential. This also refuses a session that has just ended.
		if err := account.RequireExistingFactor(ctx, tx, maker.User.ID, caller.From(ctx).SessionID); err != nil {
			return err
		}
		if orgID != "" {
			if _, err := org.LockAndAuthorize(ctx, tx, maker.AsMember(), orgID, org.AsAdmin); err != nil {
				return err
			}
		}
		return insert(ctx, tx, created.APIKey)
	})
}
