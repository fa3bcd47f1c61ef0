package upstream

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// entries returns the directories, and the user's subject in each that has them.
func (s *Service) entries(ctx context.Context, user *storage.User) (Upstreams, map[*Upstream]string, error) {
	all, err := s.All(ctx)
	directories := all.where((*Upstream).IsDirectory)
	if err != nil || len(directories) == 0 {
		return nil, nil, err
	}
	identities, err := s.DB.Identities().OfUser(ctx, user.ID)
	subjects := map[*Upstream]string{}
	for _, linked := range identities {
		if up := directories.of(linked.UpstreamID, linked.Identity); up != nil {
			subjects[up] = linked.Subject
		}
	}
	return directories, subjects, err
}

// Holds implements account.Directory.
func (s *Service) Holds(ctx context.Context, user *storage.User) (bool, error) {
	_, subjects, err := s.entries(ctx, user)
	return len(subjects) > 0, err
}

// CheckPassword implements account.Directory. The password goes to one directory only: the first that has the name.
func (s *Service) CheckPassword(
	ctx context.Context, user *storage.User, credentials account.Credentials, admit func(throttle.Target) error,
) (account.DirectoryEntry, error) {
	directories, subjects, err := s.entries(ctx, user)
	if err != nil {
		return nil, err
	}
	isOwn := func(up *Upstream) bool { return subjects[up] != "" }
	var outage error
	for _, up := range slices.Concat(directories.where(isOwn), slices.DeleteFunc(slices.Clone(directories), isOwn)) {
		login := connector.Login{Name: strings.TrimSpace(credentials.Identifier), Subject: subjects[up]}
		if login == (connector.Login{}) || credentials.DirectoryID != "" && credentials.DirectoryID != up.ID {
			continue
		}
		conn := up.connector.(connector.PasswordConnector)
		person, err := conn.Authenticate(ctx, login, credentials.Password, func(subject string) error {
			owner, err := s.ownerOf(ctx, storage.Identity{Provider: up.Authority(), Subject: subject})
			if err != nil {
				return err
			}
			return admit(owner)
		})
		switch err = s.explain(ctx, up, err); {
		case err == nil:
			return directoryEntry{s, up, person}, nil
		case errors.Is(err, connector.ErrRefused):
			return nil, nil
		case refusal.Is(err, refusal.Unavailable) && !isOwn(up): // it does not hold up the others' users
			outage = cmp.Or(outage, err)
		case !errors.Is(err, connector.ErrNoEntry):
			return nil, err
		}
	}
	return nil, outage
}

// ownerOf says against whom the guesses at an entry count.
func (s *Service) ownerOf(ctx context.Context, identity storage.Identity) (throttle.Target, error) {
	owner := throttle.Target{Name: identity.Provider + " " + identity.Subject}
	if _, problem := account.TidyText("", identity.Subject, maxSubject); problem != "" {
		return owner, nil // refused when it arrives
	}
	linked, err := s.DB.Identities().Get(ctx, identity)
	if errors.Is(err, storage.ErrNotFound) {
		return owner, nil
	}
	owner.UserID = linked.UserID
	return owner, err
}

type directoryEntry struct {
	*Service
	up     *Upstream
	person connector.Person
}

// SignIn implements account.DirectoryEntry.
func (e directoryEntry) SignIn(ctx context.Context) (*account.Proof, error) {
	a, err := e.arrive(ctx, e.up, e.person, connector.Credential{})
	if err != nil {
		return nil, err
	}
	if !caller.From(ctx).OnPages {
		a.confirmed = account.ConfirmedByPassword
	}
	proof, err := a.signIn(ctx, nil)
	if refused, ok := errors.AsType[unlinked](err); ok {
		return nil, refusal.New(refusal.AccessDenied,
			refused.Error()+". If you have one, sign in to it and link "+e.up.Title()+" on your account page")
	}
	return proof, err
}

// Link implements account.DirectoryEntry.
func (e directoryEntry) Link(ctx context.Context, confirmed *account.Proof) error {
	a, err := e.arrive(ctx, e.up, e.person, connector.Credential{})
	if err != nil {
		return err
	}
	return a.link(ctx, confirmed)
}
