package upstream

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/idjag"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// This file accepts the ID-JAGs of upstreams. An assertion only finds an identity that has signed in before. It never
// creates, links or changes an account.

var (
	// errUntrustedAssertion is the same for an unknown issuer and a forgery, so that it reveals no customer's provider.
	errUntrustedAssertion = refusal.New(refusal.AccessDenied,
		"The assertion is not signed by an upstream that has --accept-assertions")
	errUnknownSubject = refusal.New(refusal.AccessDenied,
		"The assertion matches no user. The user must have signed in through an upstream of its issuer that has "+
			"--accept-assertions")
	// errIssuerUnavailable does not name the upstream, which may be a customer's.
	errIssuerUnavailable = refusal.New(refusal.Unavailable, "The keys of the assertion's issuer cannot be fetched").
				RetryIn(5 * time.Second)
	errSeveralOrgs = refusal.New(refusal.AccessDenied,
		"The assertion fits several organisations; name one in the parameter organization")
)

// Assertion is an ID-JAG that an upstream has signed for one of its identities.
type Assertion struct {
	idjag.Claims
	up     *Upstream
	linked *storage.LinkedIdentity
}

func (u *Upstream) acceptsAssertionsOf(issuer string) bool {
	return u.AcceptAssertions && !u.untested && u.Issuer == issuer && implements[connector.AssertionConnector](u)
}

// assertsFor reports whether an upstream, which may be nil, still has a say in a user's sessions from assertions.
func (u *Upstream) assertsFor(user *storage.User) bool {
	return u != nil && u.AcceptAssertions && u.SpeaksFor(user)
}

// VerifyAssertion checks an ID-JAG's signature, and finds its identity. Several upstreams can have the same issuer, so
// the identity selects the upstream. namedOrg is the ID or slug of the organisation that the request is for, or "".
func (s *Service) VerifyAssertion(ctx context.Context, parsed *idjag.Unverified, namedOrg string) (*Assertion, error) {
	all, err := s.All(ctx)
	if err != nil {
		return nil, err
	}
	ofOrgs, err := s.assertingOrgs.Get(ctx, s.loadAssertingOrgs)
	if err != nil {
		return nil, err
	}
	found, err := s.assertedIdentities(ctx, parsed, ofOrgs[parsed.Issuer])
	if err != nil {
		return nil, err
	}
	assertion, refused := s.chooseAssertion(ctx, found, namedOrg)
	var signer *Upstream
	if assertion != nil {
		signer = assertion.up
	} else if signer, err = s.anyAccepting(ctx, all, parsed.Issuer, ofOrgs[parsed.Issuer]); err != nil {
		return nil, err
	}
	// The signature is checked even if there is no identity, so that a forgery learns nothing about accounts.
	err = signer.connector.(connector.AssertionConnector).VerifyAssertion(ctx, parsed.Text)
	if errors.Is(err, connector.ErrInvalidResponse) {
		return nil, errUntrustedAssertion
	} else if err != nil {
		if err = s.reportError(ctx, signer, err); refusal.Is(err, refusal.Unavailable) {
			return nil, errIssuerUnavailable
		}
		return nil, err
	}
	return assertion, refused
}

// orgsByIssuer indexes the organisations' upstreams that accept assertions, because their table cannot be searched by
// issuer. It only finds candidates, whose rows are then read again.
type orgsByIssuer map[string][]assertingOrg

type assertingOrg struct{ upstreamID, orgID string }

func (s *Service) loadAssertingOrgs(ctx context.Context) (orgsByIssuer, error) {
	rows, err := s.DB.OrgUpstreams().AcceptingAssertions(ctx)
	index := orgsByIssuer{}
	for _, row := range rows {
		settings, err := connector.Parse(row.Settings)
		if err != nil {
			return nil, err
		}
		index[settings.Issuer] = append(index[settings.Issuer], assertingOrg{row.ID, row.OrgID})
	}
	return index, err
}

// assertedIdentities returns the identities that an assertion could be for, each with the upstream that it belongs to.
func (s *Service) assertedIdentities(
	ctx context.Context, parsed *idjag.Unverified, ofOrgs []assertingOrg,
) (found []*Assertion, err error) {
	providers := []string{parsed.Issuer}
	for _, candidate := range ofOrgs {
		providers = append(providers, storage.OrgProvider(candidate.orgID, parsed.Issuer))
	}
	identities, err := s.DB.Identities().WithSubject(ctx, providers, parsed.Subject)
	if err != nil || len(identities) == 0 {
		return nil, err
	}
	all, err := s.AllFor(ctx, Lookup{Identities: identities})
	for _, linked := range identities {
		if up := all.forIdentity(linked.UpstreamID, linked.Identity); up != nil &&
			up.acceptsAssertionsOf(parsed.Issuer) {
			found = append(found, &Assertion{parsed.Claims, up, linked})
		}
	}
	return found, err
}

// chooseAssertion prefers the upstream of the named organisation, and then the server's own.
func (s *Service) chooseAssertion(ctx context.Context, found []*Assertion, namedOrg string) (*Assertion, error) {
	wanted := []string{""}
	if org.IsReference(namedOrg) {
		if named, err := s.DB.Orgs().Find(ctx, namedOrg); err == nil {
			wanted = []string{named.ID, ""}
		} else if !errors.Is(err, storage.ErrNotFound) {
			return nil, err
		}
	}
	for _, orgID := range wanted {
		if at := slices.IndexFunc(found, func(a *Assertion) bool { return a.up.Org == orgID }); at >= 0 {
			return found[at], nil
		}
	}
	switch {
	case namedOrg != "" || len(found) == 0:
		return nil, errUnknownSubject
	case len(found) > 1:
		return nil, errSeveralOrgs
	}
	return found[0], nil
}

// anyAccepting returns an upstream that accepts the issuer's assertions. own are the server's own upstreams.
func (s *Service) anyAccepting(
	ctx context.Context, own Upstreams, issuer string, ofOrgs []assertingOrg,
) (*Upstream, error) {
	accepts := func(up *Upstream) bool { return up.acceptsAssertionsOf(issuer) }
	found := own.filter(accepts)
	for i := 0; len(found) == 0 && i < len(ofOrgs); i++ {
		all, err := s.AllFor(ctx, Lookup{ID: ofOrgs[i].upstreamID})
		if err != nil {
			return nil, err
		}
		found = all.filter(accepts)
	}
	if len(found) == 0 {
		return nil, errUntrustedAssertion
	}
	return found[0], nil
}

// assertionPrefix starts the ID of the upstream session that all of an identity's assertions share. Through that row,
// the sessions that they open end with the identity, the upstream or a back-channel logout.
const assertionPrefix = "assertion:"

func assertionSessionPrefix(upstreamID string) string { return assertionPrefix + upstreamID + ":" }

// IsAsserted reports whether an upstream session stands for assertions, and not for a sign-in.
func IsAsserted(upstreamSessionID string) bool {
	return strings.HasPrefix(upstreamSessionID, assertionPrefix)
}

// AuthenticateAssertion authenticates the user of a verified assertion, for a session that lasts at most ttl.
func (s *Service) AuthenticateAssertion(
	ctx context.Context, a *Assertion, ttl time.Duration,
) (auth *account.Authentication, err error) {
	now, identity := storage.Now(), a.linked.Identity
	session := &storage.UpstreamSession{
		ID:       assertionSessionPrefix(a.up.ID) + s.Vault.Digest(identity.Provider+" "+identity.Subject),
		Provider: identity.Provider, Subject: identity.Subject, UserID: a.linked.UserID, UpstreamID: a.up.ID,
		CheckedAt: now, CreatedAt: now, ExpiresAt: now.Add(ttl + unusedSessionTTL),
	}
	save := func(ctx context.Context, acct linkedAccount) error {
		domain := connector.DomainOf(cmp.Or(a.Email, acct.user.Email))
		if acct.linked.UpstreamID != a.up.ID || !a.up.assertsFor(acct.user) ||
			a.up.IsLimitedToDomains() && !a.up.HasDomain(domain) {
			return errUnknownSubject
		}
		auth = account.NewAuthentication(acct.user, account.AuthMethod{
			Method: account.MethodUpstream, UpstreamID: a.up.ID, UpstreamSessionID: session.ID, UpstreamOrgID: a.up.Org,
			Asserted: true,
		}, "")
		return acct.tx.UpstreamSessions().Put(ctx, session)
	}
	if err = withLinkedAccount(ctx, s.DB, s.Accounts.Manager, a.linked, save); errors.Is(err, storage.ErrNotFound) {
		return nil, errUnknownSubject
	}
	return auth, err
}

// applyAssertionSetting follows a committed change to an upstream. before is zero for a new upstream.
func (r *Registry) applyAssertionSetting(ctx context.Context, before, after *connector.Settings) error {
	if after.AcceptAssertions && after.Org != "" && (!before.AcceptAssertions || before.Issuer != after.Issuer) {
		r.DB.AwaitCaches() // Every replica's orgsByIssuer must have the upstream.
	}
	if after.AcceptAssertions || !before.AcceptAssertions {
		return nil
	}
	// If this is interrupted, each remaining session ends at its next recheck.
	return r.DB.RunAfterCommit(ctx, func(ctx context.Context, db *storage.DB) error {
		sessions, err := db.UpstreamSessions().ByIDPrefix(ctx, assertionSessionPrefix(after.ID))
		if err != nil {
			return err
		}
		return endUpstreamSessions(ctx, db, r.Accounts, sessions)
	})
}
