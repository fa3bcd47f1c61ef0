package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// OrgSSOError refuses an organisation's token to a session that did not come through that organisation's upstream.
type OrgSSOError struct {
	error
	Org *storage.Org
}

func (e *OrgSSOError) Unwrap() error { return e.error }

// checkOrgSSO spares a user who has a server permission, because no organisation's provider can sign them in.
func checkOrgSSO(subject Subject, methods AuthMethods) error {
	m := subject.Membership
	if m == nil || methods.UpstreamOrgID == m.OrgID || subject.HasServerPermission() || methods.Impersonator != "" ||
		!account.RequiresOrgSSO(&m.Org, subject.User.Email) {
		return nil
	}
	return &OrgSSOError{
		Org: &m.Org, error: refusal.Of(refusal.SSORequired, i18n.T("error.org.sso_required").With("org", m.Org.Name)),
	}
}

// orgEnforcement has the domains at which an operator has made an organisation's upstream enforce single sign-on for
// the whole account. Every token check needs them, so they are in memory, without the rest of those upstreams.
type orgEnforcement struct {
	version  int64
	byDomain map[string]account.Enforcement
}

// loadOrgEnforcement reads the upstreams only if they have changed.
func (s *Service) loadOrgEnforcement(ctx context.Context) (*orgEnforcement, error) {
	version, err := s.DB.Counters().Get(ctx, storage.OrgEnforcementVersion)
	if last, ok := s.policies.Last(); err == nil && ok && last.orgSSO.version == version {
		return last.orgSSO, nil
	} else if err != nil {
		return nil, err
	}
	loaded := &orgEnforcement{version, map[string]account.Enforcement{}}
	rows, err := s.DB.OrgUpstreams().Enforcing(ctx)
	for _, row := range rows {
		up, err := connector.ParseForOrg(row, nil)
		if err != nil {
			return nil, err
		}
		up = &connector.Settings{
			ID: up.ID, Name: up.Name, Org: up.Org, Domains: up.Domains, EnforceExcept: up.EnforceExcept,
		}
		for _, domain := range up.Domains {
			loaded.byDomain[domain] = append(loaded.byDomain[domain], up)
		}
	}
	return loaded, err
}

// enforcement returns the upstreams through which alone a user may sign in. Those of organisations were loaded without
// the privileged roles, which change separately.
func (p *accessPolicy) enforcement(subject Subject) account.Enforcement {
	all := p.sso
	if len(p.orgSSO.byDomain) > 0 && !subject.HasServerPermission() {
		all = slices.Concat(all, p.orgSSO.byDomain[connector.NormalizedDomainOf(subject.User.Email)])
	}
	return all.ForUser(subject.User)
}

// passkeyCarryOver is how long a sign-in with a passkey counts as the second factor of a single sign-on.
const passkeyCarryOver = 10 * time.Minute

// carryOverPasskey lets a user whose only factor is a passkey meet an organisation that requires both single sign-on
// and a second factor. A passkey is a sign-in of its own, so they use it first and then go through the provider.
func carryOverPasskey(ctx context.Context, tx storage.Handle, fresh *storage.Session, previousID string) error {
	if fresh.UpstreamOrgID == "" || previousID == "" || len(fresh.Methods) > 1 {
		return nil
	}
	previous, err := tx.Sessions().ByID(ctx, previousID)
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	if previous.PasskeyID != "" && previous.UpstreamID == "" && AuthMethodsOf(previous).HasSecondFactor() &&
		storage.Now() < previous.AuthenticatedAt.Add(passkeyCarryOver) {
		fresh.PasskeyID, fresh.Methods = previous.PasskeyID, append(fresh.Methods, "hwk", account.MethodMFA)
	}
	return nil
}
