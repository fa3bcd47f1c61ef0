package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/flight"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// requestTimeout covers all requests to the upstream for one sign-in or recheck.
const requestTimeout = 18 * time.Second

// ErrDeprovisioned means that the upstream on which a session depends no longer accepts the user.
var ErrDeprovisioned = refusal.Of(refusal.Disabled, i18n.T("error.upstream.deprovisioned"))

// Recheck asks a user's upstreams whether they still accept the user, and updates the mapped roles. upstreamSessionID
// names the upstream session behind the request, or is empty. That session is not checked again if its last check was
// at or after since.
//
// An upstream decides about access if the request came through it, or if it manages the user. Recheck then returns
// ErrDeprovisioned if the upstream rejects the user, and a refusal.Unavailable if the upstream is down. Any other
// upstream is asked only about the roles that it gave, and cannot block the request.
func (s *Service) Recheck(
	ctx context.Context, user *storage.User, upstreamSessionID string, since storage.Timestamp,
) error {
	return s.recheckAll(ctx, user, upstreamSessionID, since, atRequest)
}

// RecheckInUse is Recheck for a session that keeps working during an outage. It reports an upstream as down without
// asking it, if the upstream was unreachable at the last attempt and another recheck is already trying it again.
func (s *Service) RecheckInUse(
	ctx context.Context, user *storage.User, upstreamSessionID string, since storage.Timestamp,
) error {
	return s.recheckAll(ctx, user, upstreamSessionID, since, inUse)
}

// RecheckDirectories is RecheckInUse for an API key. Only a directory can say whether it still knows a user who is not
// signed in. Asking another upstream would take the end of the user's last session there for a rejection.
func (s *Service) RecheckDirectories(ctx context.Context, user *storage.User) error {
	return s.recheckAll(ctx, user, "", storage.Now(), onlyDirectories)
}

type recheckMode int

const (
	atRequest recheckMode = iota
	inUse
	onlyDirectories
)

func (s *Service) recheckAll(
	ctx context.Context, user *storage.User, upstreamSessionID string, since storage.Timestamp, mode recheckMode,
) error {
	began := storage.Now()
	identities, err := s.DB.Identities().OfUser(ctx, user.ID)
	if err != nil {
		return err
	}
	all, err := s.AllFor(ctx, Lookup{Identities: identities})
	if err != nil {
		return err
	}
	current := new(storage.UpstreamSession)
	if upstreamSessionID != "" {
		if current, err = s.DB.UpstreamSessions().ByID(ctx, upstreamSessionID); errors.Is(err, storage.ErrNotFound) {
			return ErrDeprovisioned
		} else if err != nil {
			return err
		}
	}
	for _, linked := range identities {
		r := recheck{Service: s, linked: linked, up: all.forIdentity(linked.UpstreamID, linked.Identity), since: began}
		if mode == onlyDirectories && r.up != nil && !implements[connector.LookupConnector](r.up) {
			continue
		}
		// The provider has just vouched for the user of an assertion, so it is asked only about the roles that it gave.
		asserted := current.Identity() == linked.Identity && IsAsserted(current.ID)
		if asserted && !all.forIdentity(current.UpstreamID, linked.Identity).assertsFor(user) {
			return ErrDeprovisioned
		}
		if current.Identity() == linked.Identity && !asserted {
			// A placeholder email address is outside the enforced domain, so the access policy does not refuse
			// another upstream at the same provider.
			if hasPlaceholderEmail(user) && r.up != nil && r.up.Enforce && r.up.ID != current.UpstreamID {
				return ErrDeprovisioned
			}
			r.upstreamSession, r.up, r.since = current, all.forIdentity(current.UpstreamID, linked.Identity), since
		}
		if r.up != nil && !r.up.SpeaksFor(user) {
			r.up = nil
		}
		if r.mapped, err = s.mappedRoles(ctx, linked); err != nil {
			return err
		}
		r.managesUser = !asserted && r.up != nil && account.Manages(r.up.Settings, user)
		r.optional = mode != atRequest || !r.decides()
		if err := r.run(ctx); err != nil {
			return err
		}
	}
	return nil
}

// recheck is the state of Recheck for one identity.
type recheck struct {
	*Service
	linked *storage.LinkedIdentity
	// up is nil if the upstream is gone, or no longer speaks for the user.
	up *Upstream
	// mapped are the roles that the identity gives.
	mapped []string
	// upstreamSession starts as nil if the request did not come through the identity.
	upstreamSession *storage.UpstreamSession
	managesUser     bool
	// optional means that the request continues if the upstream is down.
	optional bool
	since    storage.Timestamp
}

func (r *recheck) decides() bool { return r.upstreamSession != nil || r.managesUser }

func (r *recheck) run(ctx context.Context) (err error) {
	ctx = caller.WithActor(ctx, actor.Upstream(r.linked.Name()))
	decides := r.decides()
	switch {
	case r.up == nil && r.linked.UpstreamID != "":
		err = cmp.Or(withLinkedAccount(ctx, r.DB, r.Accounts.Manager, r.linked, detachIdentity), connector.ErrRejected)
	case r.up == nil:
		err = connector.ErrRejected
	case decides || len(r.mapped) > 0:
		err = r.query(ctx)
	}
	refused := errors.Is(err, connector.ErrRejected) || errors.Is(err, storage.ErrNotFound)
	switch {
	case errors.Is(err, flight.ErrStoppedWaiting): // This is no outage: any caller can cause it by disconnecting.
		return err
	case refused && decides:
		return ErrDeprovisioned
	case refused, !decides && refusal.Is(err, refusal.Unavailable):
		return nil
	}
	return err
}

// deprovisionIfRejected returns err, after it has revoked access if err is the upstream's rejection.
func (r *recheck) deprovisionIfRejected(ctx context.Context, err error) error {
	if !errors.Is(err, connector.ErrRejected) {
		return err
	}
	return cmp.Or(withLinkedAccount(ctx, r.DB, r.Accounts.Manager, r.linked, r.deprovision), err)
}

// deprovision revokes access after the upstream has rejected a recheck. A rejected lookup applies to the user. A
// rejected refresh may apply to only one upstream session.
func (r *recheck) deprovision(ctx context.Context, acct linkedAccount) error {
	if implements[connector.LookupConnector](r.up) {
		if err := acct.revokeAccess(ctx); err != nil || !r.managesUser {
			return err
		}
		return acct.changeCredentials(ctx, credential.Deprovision())
	}
	if r.upstreamSession != nil {
		if err := acct.endSessions(ctx, r.upstreamSession); err != nil {
			return err
		}
	}
	return acct.revokeRoles(ctx)
}

// query asks the upstream and updates the roles. It returns connector.ErrRejected, or a refusal for an outage.
func (r *recheck) query(ctx context.Context) error {
	if r.upstreamSession != nil && r.upstreamSession.CheckedAt >= r.since {
		return nil
	}
	if conn, ok := r.up.connector.(connector.LookupConnector); ok {
		return r.lookUp(ctx, conn)
	}
	if r.upstreamSession == nil { // Use the user's newest session at this upstream.
		sessions, err := r.DB.UpstreamSessions().OfIdentity(ctx, r.linked.Identity)
		if err != nil {
			return err
		}
		for _, session := range sessions {
			if r.upstreamSession == nil && session.UpstreamID == r.up.ID && !IsAsserted(session.ID) {
				r.upstreamSession = session
			}
		}
		if r.upstreamSession == nil {
			return r.deprovisionIfRejected(ctx, connector.ErrRejected)
		}
	}
	conn, ok := r.up.connector.(connector.RefreshConnector)
	if !ok {
		return nil // The upstream session is valid until it expires.
	}
	session := r.upstreamSession
	if session.Sealed == nil || session.CheckedAt >= min(r.since, storage.Now().Add(-conn.MinRefreshInterval())) {
		return nil
	}
	// The key has CheckedAt, so that a request never accepts the very check that it has found too old.
	return r.share(ctx, fmt.Sprint(session.ID, " ", int64(session.CheckedAt)), func(ctx context.Context) error {
		return r.refresh(ctx, conn)
	})
}

// share runs check once for all requests on this replica that need it now. The shared call also acts on a rejection,
// because all of those requests may have ended by then.
func (r *recheck) share(ctx context.Context, key string, check func(context.Context) error) error {
	if r.optional {
		done, ok := r.up.breaker.allow()
		if !ok {
			return unavailable(r.up)
		}
		defer done()
	}
	return r.up.rechecks.Do(ctx, key, func(ctx context.Context) error {
		return r.deprovisionIfRejected(ctx, check(ctx))
	})
}

// lookUp accepts the failure of a lookup that was already running, but not its success: that lookup may have read the
// entry just before the user was removed. The next lookup begins after this request did.
func (r *recheck) lookUp(ctx context.Context, conn connector.LookupConnector) error {
	var own bool
	check := func(ctx context.Context) error {
		own = true
		external, err := conn.Lookup(ctx, r.linked.Subject)
		return r.applyResult(ctx, external, err)
	}
	if err := r.share(ctx, r.linked.Subject, check); err != nil || own {
		return err
	}
	return r.share(ctx, r.linked.Subject, check)
}

func (r *recheck) refresh(ctx context.Context, conn connector.RefreshConnector) error {
	if !r.leasing.TryRLock() {
		return unavailable(r.up)
	}
	defer r.leasing.RUnlock()
	leased, err := r.lease(ctx, r.up, r.upstreamSession)
	if leased == nil || err != nil {
		return err
	}
	var stored connector.Credential
	plain, err := r.Vault.Open(leased.Sealed, credentialLabel(leased.ID))
	if err == nil {
		err = json.Unmarshal(plain, &stored)
	}
	if err != nil {
		return err
	}
	refreshCtx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	external, err := conn.Refresh(refreshCtx, r.linked.Subject, stored,
		func(next connector.Credential) (err error) {
			if !next.Usable() {
				return &connector.Fault{Part: connector.Token, Err: errors.New("the new token is too large to store")}
			}
			if leased.Sealed, err = r.sealCredential(leased.ID, next); err != nil {
				return err
			}
			return r.DB.UpstreamSessions().Update(ctx, leased, "sealed")
		})
	// An invalid response says nothing about the user, so it counts as an outage.
	if errors.Is(err, connector.ErrInvalidResponse) {
		err = &connector.Fault{Part: connector.Token, Err: errors.New(err.Error())}
	}
	if err = r.applyResult(ctx, external, err); errors.Is(err, connector.ErrRejected) {
		return err // deprovision deletes the row, and the lease with it.
	} else if err == nil {
		leased.CheckedAt = storage.Now()
	}
	leased.LeasedUntil = 0
	return cmp.Or(err, r.DB.UpstreamSessions().Update(ctx, leased, "checked_at", "leased_until"))
}

func (r *recheck) applyResult(ctx context.Context, external connector.ExternalUser, err error) error {
	if r.up.breaker.record(err); err != nil {
		return r.reportError(ctx, r.up, err)
	}
	if r.up.IsLimitedToDomains() && external.Domain != "" && !r.up.HasDomain(external.Domain) {
		return connector.ErrRejected
	}
	wanted := r.up.RolesOf(external.Groups)
	if external.GroupsUnknown { // Keep the current roles, except those whose mapping was removed.
		wanted = set.Intersect(r.mapped, r.up.MappedRoles())
	}
	_, err = r.syncRoles(ctx, r.linked.UserID, r.linked.Identity, wanted)
	return err
}
