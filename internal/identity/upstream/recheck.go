package upstream

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

const (
	// askTime is for all the requests of one sign-in or recheck, and leaseTime for when their replica has crashed.
	askTime   = 18 * time.Second
	leaseTime = askTime + 7*time.Second
	// leaseWait is how long a refresh waits for another's recheck.
	leaseWait = 12 * time.Second
	leasePoll = 25 * time.Millisecond
)

// ErrDisowned says that the upstream on which a sign-in depends no longer vouches for it.
var ErrDisowned = refusal.New(refusal.Disabled,
	"Your provider or directory no longer confirms this account; sign in with it again")

// Recheck asks the upstreams on which a user depends whether they still count, and follows their roles. The
// upstream session, which may be "", is the one behind the request; a check of it since the given time will do.
//
// An upstream decides if the request came through it or if it governs the user. Its refusal is then
// ErrDisowned, and its outage a 503. Any other is asked only for the roles that it gave, and cannot bar anything.
func (s *Service) Recheck(ctx context.Context, user *storage.User, signInID string, since storage.Instant) error {
	ctx, began := context.WithoutCancel(ctx), storage.Now()
	all, err := s.All(ctx)
	if err != nil {
		return err
	}
	identities, err := s.DB.Identities().OfUser(ctx, user.ID)
	if err != nil {
		return err
	}
	own := new(storage.UpstreamSession)
	if signInID != "" {
		if own, err = s.DB.UpstreamSessions().ByID(ctx, signInID); errors.Is(err, storage.ErrNotFound) {
			return ErrDisowned
		} else if err != nil {
			return err
		}
	}
	for _, linked := range identities {
		r := recheck{Service: s, linked: linked, up: all.of(linked.UpstreamID, linked.Identity), since: began}
		if own.Identity() == linked.Identity {
			// A placeholder email address is outside the enforced domain, so the access policy does not refuse
			// another upstream at the same provider.
			if hasNoAddress(user) && r.up != nil && r.up.Enforce && r.up.ID != own.UpstreamID {
				return ErrDisowned
			}
			r.signIn, r.up, r.since = own, all.of(own.UpstreamID, linked.Identity), since
		}
		r.governs = r.up != nil && account.Manages(r.up.Settings, user)
		if err := r.run(ctx); err != nil {
			return err
		}
	}
	return nil
}

// recheck is about one identity.
type recheck struct {
	*Service
	linked *storage.LinkedIdentity
	// up is nil if it has gone, and signIn if the request did not come through it.
	up      *Upstream
	signIn  *storage.UpstreamSession
	governs bool
	since   storage.Instant
}

func (r *recheck) run(ctx context.Context) (err error) {
	ctx = caller.As(ctx, actor.Upstream(r.linked.Name()))
	decides := r.signIn != nil || r.governs
	switch {
	case r.up == nil && r.linked.UpstreamID != "":
		err = cmp.Or(release(ctx, r.DB, r.Accounts.Manager, r.linked), connector.ErrRefused)
	case r.up == nil:
		err = connector.ErrRefused
	case decides || len(r.linked.MappedRoles) > 0:
		if err = r.ask(ctx); errors.Is(err, connector.ErrRefused) {
			err = cmp.Or(onIdentity(ctx, r.DB, r.Accounts.Manager, r.linked, r.disown), err)
		}
	}
	refused := errors.Is(err, connector.ErrRefused) || errors.Is(err, storage.ErrNotFound)
	switch {
	case refused && decides:
		return ErrDisowned
	case refused, !decides && refusal.Is(err, refusal.Unavailable):
		return nil
	}
	return err
}

// disown follows a refusal. A directory's is about the person. A provider's may be about one sign-in only.
func (r *recheck) disown(ctx context.Context, h holder) error {
	if implements[connector.LookupConnector](r.up) {
		if err := h.strip(ctx); err != nil || !r.governs {
			return err
		}
		return h.change(ctx, credential.Deprovision())
	}
	if r.signIn != nil {
		if err := h.end(ctx, r.signIn); err != nil {
			return err
		}
	}
	return h.takeRoles(ctx)
}

// ask returns connector.ErrRefused, a refusal for an outage, or nil once the roles have followed.
func (r *recheck) ask(ctx context.Context) error {
	if r.signIn != nil && r.signIn.CheckedAt >= r.since {
		return nil
	}
	if conn, ok := r.up.connector.(connector.LookupConnector); ok {
		person, err := conn.Lookup(ctx, r.linked.Subject)
		return r.follow(ctx, person, err)
	}
	if r.signIn == nil { // The newest speaks for the person.
		signIns, err := r.DB.UpstreamSessions().OfIdentity(ctx, r.linked.Identity)
		if err != nil {
			return err
		}
		for _, signIn := range signIns {
			if r.signIn == nil && signIn.UpstreamID == r.up.ID {
				r.signIn = signIn
			}
		}
		if r.signIn == nil {
			return connector.ErrRefused
		}
	}
	conn, ok := r.up.connector.(connector.RefreshConnector)
	if !ok {
		return nil // The upstream session is valid until it expires.
	}
	leased, err := r.lease(ctx, conn.MinRefreshInterval())
	if leased == nil || err != nil {
		return err
	}
	return r.askProvider(ctx, conn, leased)
}

// lease waits until it is this request's turn, since the provider's tokens may rotate. It returns nil if there
// is nothing to ask, or if another request has asked meanwhile.
func (r *recheck) lease(ctx context.Context, minInterval time.Duration) (*storage.UpstreamSession, error) {
	since := min(r.since, storage.Now().Add(-minInterval))
	for read, deadline := r.signIn, time.Now().Add(leaseWait); time.Now().Before(deadline); time.Sleep(leasePoll) {
		if read.Sealed == nil || read.CheckedAt >= since {
			return nil, nil
		}
		leased, err := r.DB.UpstreamSessions().Lease(ctx, read, storage.Now().Add(leaseTime))
		if leased != nil || err != nil {
			return leased, err
		}
		if read, err = r.DB.UpstreamSessions().ByID(ctx, read.ID); err != nil {
			return nil, err
		}
	}
	return nil, unavailable(r.up)
}

func (r *recheck) askProvider(ctx context.Context, conn connector.RefreshConnector, leased *storage.UpstreamSession) error {
	var stored connector.Credential
	plain, err := r.Vault.Open(leased.Sealed, credentialLabel(leased.ID))
	if err == nil {
		err = json.Unmarshal(plain, &stored)
	}
	if err != nil {
		return err
	}
	asking, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	person, err := conn.Refresh(asking, r.linked.Subject, stored,
		func(next connector.Credential) (err error) {
			if leased.Sealed, err = r.sealCredential(leased.ID, next); err != nil {
				return err
			}
			return r.DB.UpstreamSessions().Update(ctx, leased, "sealed")
		})
	if errors.Is(err, connector.ErrInvalidAnswer) { // which says nothing of the person
		err = &connector.Fault{Part: connector.Token, Err: errors.New(err.Error())}
	}
	if err = r.follow(ctx, person, err); errors.Is(err, connector.ErrRefused) {
		return err // The lease goes with the row.
	} else if err == nil {
		leased.CheckedAt = storage.Now()
	}
	leased.LeasedUntil = 0
	return cmp.Or(err, r.DB.UpstreamSessions().Update(ctx, leased, "checked_at", "leased_until"))
}

func (r *recheck) follow(ctx context.Context, person connector.Person, err error) error {
	if err != nil {
		return r.explain(ctx, r.up, err)
	}
	if len(r.up.Domains) > 0 && person.Domain != "" && !r.up.HasDomain(person.Domain) {
		return connector.ErrRefused
	}
	wanted := r.up.RolesOf(person.Groups)
	if person.GroupsUnknown { // A mapping that has been removed counts all the same.
		wanted = set.Common(r.linked.MappedRoles, r.up.MappedRoles())
	}
	_, err = r.followRoles(ctx, r.linked.UserID, r.linked.Identity, wanted)
	return err
}
