package upstream

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// ResolveExemptions replaces each user in EnforceExcept by their UUID, which no other user can come to have.
// An entry that was stored before is kept even if its user has been deleted since.
func (r *Registry) ResolveExemptions(
	ctx context.Context, h storage.Handle, settings *connector.Settings, stored []string,
) error {
	var resolved []string
	for _, reference := range settings.EnforceExcept {
		switch user, err := account.Find(ctx, h, reference); {
		case err == nil:
			resolved = append(resolved, user.UUID)
		case !refusal.Is(err, refusal.NotFound):
			return err
		case slices.Contains(stored, reference),
			r.FromFile && (uuid.Validate(reference) == nil || account.EmailProblem(reference) == ""):
			resolved = append(resolved, account.TidyEmail(reference))
		default:
			return refusal.InvalidField("enforce_except", "There is no user "+refusal.Quote(reference))
		}
	}
	settings.EnforceExcept = set.Union(resolved, nil)
	return nil
}

// enforce follows a change to an upstream that enforces single sign-on, or did. Once every replica goes by the new
// settings, the access policy refuses the sessions that came another way. Ending them tells offline verifiers too.
func (r *Registry) enforce(ctx context.Context, settings *connector.Settings) error {
	r.DB.AwaitCaches()
	if !settings.Enforce {
		return nil
	}
	ctx = context.WithoutCancel(ctx)
	return r.DB.Afterwards(func(db *storage.DB) (err error) {
		for _, domain := range settings.Domains {
			err = errors.Join(err, r.enforceDomain(ctx, db, settings.ID, domain))
		}
		return err
	})
}

func (r *Registry) enforceDomain(ctx context.Context, db *storage.DB, upstreamID, domain string) error {
	endings := [2]string{"@" + domain, account.EmailKey("@" + domain)}
	for after := int64(0); ; {
		ids, err := db.Users().SignedInAtDomain(ctx, endings, after)
		if err != nil || len(ids) == 0 {
			return err
		}
		for _, after = range ids {
			err := db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
				return r.enforceUser(ctx, tx, upstreamID, after)
			})
			if err != nil && !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
	}
}

func (r *Registry) enforceUser(ctx context.Context, tx storage.Handle, upstreamID string, userID int64) error {
	user, err := tx.Users().Lock(ctx, userID)
	if err != nil {
		return err
	}
	all, err := account.LoadEnforcement(ctx, tx)
	if err != nil || !all.ForUser(user).Includes(upstreamID) {
		return err
	}
	return r.Accounts.ChangeCredentials(ctx, tx, user, credential.EnforceSSO(upstreamID))
}
