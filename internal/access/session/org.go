package session

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file decides which organisation a token is for. accessPolicy.check then applies that organisation's rules.

var (
	// ErrNotMember is the same for an organisation that does not exist.
	ErrNotMember = refusal.Of(refusal.AccessDenied, i18n.T("error.org.not_member"))
	// ErrNoOrg and ErrSeveralOrgs refuse a request that names no organisation, if its client requires one.
	ErrNoOrg       = refusal.Of(refusal.AccessDenied, i18n.T("error.org.none"))
	ErrSeveralOrgs = refusal.Of(refusal.AccessDenied, i18n.T("error.org.several"))

	errOrgNotAllowed = refusal.New(refusal.AccessDenied,
		"The user is no member of this organisation, or has not allowed this client to use it")
)

// usesOrgs is true for the server's own APIs, which behave as a client with the mode optional.
func (r Request) usesOrgs() bool { return r.Client == nil || r.Client.UsesOrgs() }

func (r Request) requiresOrg() bool { return r.Client != nil && r.Client.RequiresOrg() }

// WithPickedOrg returns the request with the organisation that its user has picked, if it leaves them a choice.
func (r Request) WithPickedOrg(picked string) Request {
	if r.Org == "" && r.requiresOrg() {
		r.Org = picked
	}
	return r
}

// NeedsMembership reports whether the request's token can only be for an organisation.
func (r Request) NeedsMembership() bool { return r.requiresOrg() || r.usesOrgs() && r.Org != "" }

// mayNameAnyOrg is false for a client that needs the user's consent for each organisation.
func (r Request) mayNameAnyOrg() bool { return r.Client == nil || r.Client.Trusted }

// membershipFunc reads a user's membership of the organisation with an ID or a slug.
type membershipFunc func(ctx context.Context, userID int64, org string) (*storage.Membership, error)

func (s *Service) readMembership(_ context.Context, userID int64, org string) (*storage.Membership, error) {
	return s.DB.Membership(userID, org)
}

// chooseOrg returns the membership that a request's token is for, or nil. own is the session's organisation, or "".
func chooseOrg(
	ctx context.Context, h storage.Handle, read membershipFunc, userID int64, request Request, own string,
) (*storage.Membership, error) {
	reference := cmp.Or(request.Org, own)
	switch {
	case !request.usesOrgs() || own == "" && !request.NeedsMembership():
		return nil, nil
	case reference == "":
		memberships, err := h.Members().OfUser(ctx, userID, "", 2)
		switch {
		case err != nil:
			return nil, err
		case len(memberships) == 0:
			return nil, ErrNoOrg
		case len(memberships) > 1:
			return nil, ErrSeveralOrgs
		}
		reference = memberships[0].OrgID
	case !org.IsReference(reference):
		return nil, ErrNotMember
	}
	membership, err := read(ctx, userID, reference)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrNotMember
	} else if err != nil {
		return nil, err
	}
	return membership, nil
}

// withOrg returns the subject with the membership that a request's token would be for. It fails with ErrNotMember,
// ErrNoOrg or ErrSeveralOrgs.
func (s *Service) withOrg(ctx context.Context, subject Subject, request Request) (_ Subject, err error) {
	subject.Membership, err = chooseOrg(ctx, s.DB.Handle, s.readMembership, subject.User.ID, request, "")
	return subject, err
}

// openInOrg gives a new session the organisation of its first token, if there is one. Subject must be set.
func (s *IssuedSession) openInOrg(ctx context.Context, tx storage.Handle) (err error) {
	s.Membership, err = chooseOrg(ctx, tx, tx.Members().Keep, s.User.ID, s.policy.Request, "")
	if s.Membership == nil {
		return err
	}
	s.Session.OrgID, s.Session.TokenOrgIDs = s.Membership.OrgID, s.Membership.OrgIDs()
	return s.reloadOrgRoles(ctx, tx)
}

// reloadOrgRoles replaces the cached organisation roles with the current ones. A request may have waited for seconds,
// such as for an upstream, and would otherwise issue a removed permission after the revocations have been written.
func (s *IssuedSession) reloadOrgRoles(ctx context.Context, h storage.Handle) (err error) {
	policy := *s.access
	if policy.orgRoles, err = org.LoadRoles(ctx, h); err == nil {
		s.access = &policy
	}
	return err
}

// orgForRefresh is chooseOrg for a refresh. A client that needs consent gets the same refusal for every organisation
// that the user has not allowed it, so it cannot find out where else they are a member.
func (s *Service) orgForRefresh(
	ctx context.Context, session *storage.Session, request Request,
) (*storage.Membership, error) {
	membership, err := chooseOrg(ctx, s.DB.Handle, s.readMembership, session.UserID, request, session.OrgID)
	switch {
	case request.mayNameAnyOrg() || membership != nil && membership.OrgID == session.OrgID:
		return membership, err
	case refusal.Is(err, refusal.AccessDenied):
		return nil, errOrgNotAllowed
	case membership == nil:
		return nil, err
	}
	consent, err := s.DB.Consent(storage.ConsentKey{UserID: session.UserID, ClientID: session.ClientID})
	if errors.Is(err, storage.ErrNotFound) || err == nil && !slices.Contains(consent.OrgIDs, membership.OrgID) {
		return nil, errOrgNotAllowed
	}
	return membership, err
}

// orgConditions sets the conditions under which one statement can rotate a session for the right organisation. It
// returns false if the request needs the slow path.
func (s *IssuedSession) orgConditions(
	presented *token.Refresh, catalog *role.Catalog, conditions *storage.RotationConditions,
) bool {
	request := s.policy.Request
	if conditions.IgnoreOwnOrg = !request.usesOrgs(); conditions.IgnoreOwnOrg {
		return true
	}
	if conditions.Org = cmp.Or(request.Org, presented.OrgID); conditions.Org == "" {
		return !request.requiresOrg()
	}
	return org.IsReference(conditions.Org) && (request.mayNameAnyOrg() || conditions.Org == presented.OrgID) &&
		token.OrgTokenFits(s.app(), catalog.PermissionBytes()+s.access.orgRoles.Bytes)
}

// errMembershipChanged makes a refresh start again, because its claims are out of date.
var errMembershipChanged = errors.New("the membership has changed during the refresh")

// keepMembership runs in the transaction that commits a token for an organisation, whose claims were built before.
func (s *IssuedSession) keepMembership(ctx context.Context, tx storage.Handle, sessionID string) error {
	if s.Membership == nil {
		return nil
	}
	current, err := tx.Members().Keep(ctx, s.User.ID, s.Membership.OrgID)
	if errors.Is(err, storage.ErrNotFound) ||
		err == nil && (current.Revision != s.Membership.Revision || current.Org.Slug != s.Membership.Org.Slug) {
		return errMembershipChanged
	} else if err != nil {
		return err
	}
	return tx.Sessions().RecordTokenOrg(ctx, sessionID, current.OrgID)
}

// orgOf returns the claims about a subject's organisation, or nil.
func (p *accessPolicy) orgOf(subject Subject) *token.Org {
	m := subject.Membership
	if m == nil {
		return nil
	}
	return &token.Org{
		Org: &m.Org, Roles: m.Roles, Permissions: p.orgRoles.Permissions(m.Roles...), Revision: m.Revision,
	}
}

// membershipOf returns the membership that a user's access token is for, or nil. It refuses a token whose user has been
// removed or has lost a role.
func (s *Service) membershipOf(claims *token.Access) (*storage.Membership, error) {
	claimed := claims.Org()
	if claimed == nil {
		return nil, nil
	}
	membership, err := s.DB.Membership(claims.UserID(), claimed.ID)
	switch {
	case errors.Is(err, storage.ErrNotFound):
		return nil, errRevoked
	case err == nil && membership.Revision != claimed.Revision:
		return nil, errOutdated
	}
	return membership, err
}

// claimsMoreOfOrg reports whether the token says more about its organisation than is still true.
func (p *Principal) claimsMoreOfOrg() bool {
	claimed := p.Claims.Org()
	return claimed != nil && (claimed.Slug != p.Org.Slug || !set.ContainsAll(p.Org.Permissions, claimed.Permissions))
}
