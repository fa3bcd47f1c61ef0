package upstream

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	// uncheckedLife is the limit of a sign-in about which its provider cannot be asked again.
	uncheckedLife = 24 * time.Hour
	// unusedLife is how long a sign-in there waits for its second factor and its first session.
	unusedLife = time.Hour
	// maxSubject is OpenID Connect's (Core §2).
	maxSubject = 255
)

// arrival is someone for whom an upstream has just vouched.
type arrival struct {
	*Service
	up     *Upstream
	person connector.Person
	// roles are all that is kept of the person's groups.
	roles      []string
	credential connector.Credential
	// confirmed is nil until the person has been asked about a takeover.
	confirmed account.Confirmation
}

// arrive applies what bars a person from an upstream whatever their account.
func (s *Service) arrive(
	ctx context.Context, up *Upstream, person connector.Person, credential connector.Credential,
) (*arrival, error) {
	for _, id := range []string{person.Subject, person.SessionID} {
		if tidied, problem := account.TidyText("", id, maxSubject); problem != "" || tidied != id {
			return nil, s.explain(ctx, up, &connector.Fault{
				Part: connector.Userinfo, Err: errors.New("the user's id is not plain text of up to 255 characters"),
			})
		}
	}
	if len(up.Domains) > 0 && !up.HasDomain(person.Domain) {
		return nil, refusal.New(refusal.AccessDenied,
			up.Title()+" signs in only those with a verified address at "+strings.Join(up.Domains, " or "))
	}
	if account.EmailProblem(person.Email) != "" {
		person.Email, person.EmailVerified = "", false
	}
	roles := up.RolesOf(person.Groups)
	person.Groups = nil
	return &arrival{Service: s, up: up, person: person, roles: roles, credential: credential}, nil
}

func (a *arrival) identity() storage.Identity {
	return storage.Identity{Provider: a.up.Authority(), Subject: a.person.Subject}
}

func (a *arrival) profile() account.Profile {
	p := a.person
	return account.Profile{
		Email: p.Email, Username: p.Username, Name: p.Name, GivenName: p.GivenName, FamilyName: p.FamilyName,
		Avatar: p.Picture,
	}.Fit()
}

func (a *arrival) known(ctx context.Context) (*storage.LinkedIdentity, error) {
	return knownIdentity(ctx, a.DB.Handle, a.up, a.person)
}

// knownIdentity returns the person's identity, or nil. One from an import goes by the
// upstream's id, or by the provider's usual name if this is that very provider.
func knownIdentity(
	ctx context.Context, h storage.Handle, up *Upstream, person connector.Person,
) (*storage.LinkedIdentity, error) {
	candidates, names := []storage.Identity{{Provider: up.Authority(), Subject: person.Subject}}, []string{up.ID}
	if up.IsPublicService() {
		names = append(names, up.Type)
	}
	for _, name := range slices.Compact(names) {
		for _, subject := range append([]string{person.Subject}, person.Aliases...) {
			candidates = append(candidates, storage.Identity{Provider: name, Subject: subject})
		}
	}
	for _, identity := range candidates {
		if linked, err := h.Identities().Get(ctx, identity); !errors.Is(err, storage.ErrNotFound) {
			return linked, err
		}
	}
	return nil, nil
}

// signIn finds or makes the person's account. The invitation may be nil.
func (a *arrival) signIn(ctx context.Context, invited *storage.Invitation) (*account.Proof, error) {
	ctx = caller.As(ctx, actor.Upstream(a.up.ID))
	linked, err := a.known(ctx)
	if linked != nil && err == nil && invited != nil {
		return nil, a.errLinkedElsewhere()
	}
	if linked == nil && err == nil {
		refused := a.welcome(ctx, invited)
		// Even a refusal may only mean that the same person's other tab was first.
		if linked, err = a.known(ctx); linked == nil && err == nil {
			err = cmp.Or(refused, error(errSignInGone))
		}
	}
	var proof *account.Proof
	if err == nil {
		proof, err = a.open(ctx, linked, true)
	}
	if takeover, ok := errors.AsType[*account.Takeover](err); ok {
		return nil, &TakeoverError{takeover, a}
	}
	return proof, err
}

var errSignInGone = refusal.New(refusal.BadCredentials, "This sign-in has expired; try again")

// open records the sign-in of a known identity, and brings its account up to date.
// With mayTakeOver, the person can take a prepared account over to get the roles that it is withheld.
func (a *arrival) open(ctx context.Context, read *storage.LinkedIdentity, mayTakeOver bool) (*account.Proof, error) {
	signIn, err := a.session(read.UserID)
	if err != nil {
		return nil, err
	}
	err = onIdentity(ctx, a.DB, a.Accounts.Manager, read,
		func(ctx context.Context, h holder) error { return a.note(ctx, h, signIn) })
	if errors.Is(err, storage.ErrNotFound) && read.Identity != a.identity() { // another tab has renamed it
		return a.signIn(ctx, nil)
	}
	if err == nil {
		err = a.followProfile(ctx, read.UserID)
	}
	if err == nil {
		err = a.giveRoles(ctx, read.UserID, mayTakeOver)
	}
	var user *storage.User
	if err == nil {
		user, err = a.DB.Users().ByID(ctx, read.UserID)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errSignInGone
	} else if err != nil {
		return nil, err
	}
	way := account.Way{
		Method: account.MethodUpstream, UpstreamID: a.up.ID, UpstreamSessionID: signIn.ID, EndsAt: signIn.ExpiresAt,
	}
	if a.up.IsDirectory() {
		way.Method = account.MethodPassword
	}
	return account.By(user, way, ""), nil
}

func (a *arrival) giveRoles(ctx context.Context, userID int64, mayTakeOver bool) error {
	withheld, err := a.followRoles(ctx, userID, a.identity(), a.roles)
	if err != nil || len(withheld) == 0 {
		return err
	}
	// The preparer may have linked this identity, so the word of a provider that is not trusted ends nothing.
	if mayTakeOver && a.up.Proves(a.person) {
		link := a.linkTo(userID, nil)
		err = onIdentity(ctx, a.DB, a.Accounts.Manager, link, func(ctx context.Context, h holder) error {
			if !account.SameMailbox(h.user.Email, a.person.Email) { // The address may be the preparer's own.
				return nil
			}
			return a.Accounts.Prove(ctx, h.tx, h.user, a.claim())
		})
		if _, unconfirmed := errors.AsType[*account.Takeover](err); err == nil {
			withheld, err = a.followRoles(ctx, userID, a.identity(), a.roles)
		} else if unconfirmed && !caller.From(ctx).OnPages {
			err = nil // Nobody can be asked, so they sign in without those roles.
		}
	}
	if err == nil && len(withheld) > 0 {
		a.Log.WarnContext(ctx, "mapped roles are withheld, because someone other than its owner may have a way into "+
			"the account", "upstream", a.up.ID, "user_id", userID, "roles", withheld)
	}
	return err
}

func credentialLabel(id string) string { return "credential of the upstream session " + id }

func (s *Service) sealCredential(id string, credential connector.Credential) ([]byte, error) {
	plain, err := json.Marshal(credential)
	return s.Vault.Seal(plain, credentialLabel(id)), err
}

func (a *arrival) session(userID int64) (signIn *storage.UpstreamSession, err error) {
	now, identity := storage.Now(), a.identity()
	signIn = &storage.UpstreamSession{
		ID: rand.Text(), Provider: identity.Provider, Subject: identity.Subject, UserID: userID,
		UpstreamID: a.up.ID, SID: a.person.SessionID, CheckedAt: now, CreatedAt: now, ExpiresAt: now.Add(a.MaxAge),
	}
	switch {
	case implements[connector.LookupConnector](a.up): // which knows no sessions, so one row serves for all
		signIn.ID = a.Vault.Digest("directory entry " + identity.Provider + " " + identity.Subject)
	case a.credential.Usable():
		signIn.Sealed, err = a.sealCredential(signIn.ID, a.credential)
	default:
		signIn.ExpiresAt = now.Add(min(a.MaxAge, uncheckedLife))
	}
	return signIn, err
}

// note stores a sign-in under its identity, which loses the name that an import gave it.
func (a *arrival) note(ctx context.Context, h holder, signIn *storage.UpstreamSession) error {
	linked := h.linked
	identities, imported := h.tx.Identities(), linked.Identity
	governor := linked.UpstreamID
	*linked = *a.linkTo(linked.UserID, linked.MappedRoles)
	// An open upstream at the same provider is no way out of an organisation's.
	if governor != a.up.ID && !a.up.Governs() {
		if governs, err := h.tx.Upstreams().Governs(ctx, governor); err != nil {
			return err
		} else if governs {
			linked.UpstreamID = governor
		}
	}
	store := identities.Update
	if imported != linked.Identity {
		if err := identities.Delete(ctx, imported); err != nil {
			return err
		}
		store = identities.Insert
	}
	if err := store(ctx, linked); err != nil {
		return err
	}
	if err := h.tx.UpstreamSessions().DeleteUnused(ctx, linked, storage.Now().Add(-unusedLife)); err != nil {
		return err
	}
	if err := h.tx.UpstreamSessions().Put(ctx, signIn); err != nil {
		return err
	}
	return identities.UpdateHasUpstream(ctx, h.user)
}

func (a *arrival) linkTo(userID int64, roles []string) *storage.LinkedIdentity {
	profile := a.profile()
	return &storage.LinkedIdentity{
		Identity: a.identity(), UserID: userID, UpstreamID: a.up.ID, MappedRoles: roles, LastUsedAt: storage.Now(),
		Label: cmp.Or(profile.Email, profile.Username, profile.Name),
	}
}
