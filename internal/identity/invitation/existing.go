package invitation

import (
	"cmp"
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

var (
	errOtherAccount = refusal.New(refusal.Forbidden, "This invitation is for another account")
	errPrepared     = refusal.New(refusal.Forbidden, "Someone else may have a way into this account, "+
		"so it gets the invitation's roles only once you take it over with a new password")
	errFactorLeft = refusal.New(refusal.Forbidden, "Someone else may have set up this account's second factor, "+
		"so it cannot have the invitation's roles yet. Ask an administrator to reset its second factors")
)

// Existing is the account that an invited address has come to have since the invitation was sent.
// The link alone never opens it, unless the rule against squatting lets its holder take the account over.
type Existing struct {
	User *storage.User
	// Takeover is nil if the link's holder cannot take the account over.
	Takeover *account.Takeover
	// NeedsTakeover says that signing in is not enough, because the invitation's roles are withheld from the account.
	NeedsTakeover bool
}

var claim = account.Claim{By: storage.ProvedByOperator, BringsRoles: true}

// Existing returns the account of an invitation's address, or nil.
func (s *Service) Existing(ctx context.Context, row *storage.Invitation) (*Existing, error) {
	user, err := account.ByEmail(ctx, s.DB.Handle, row.Email)
	if errors.Is(err, storage.ErrNotFound) || err == nil && !account.SameMailbox(user.Email, row.Email) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	sender, err := currentSender(ctx, s.DB.Handle, row)
	if err != nil {
		return nil, err
	}
	return s.describe(ctx, s.DB.Handle, row, user, sender)
}

func (s *Service) describe(
	ctx context.Context, h storage.Handle, row *storage.Invitation, user *storage.User, sender actor.Actor,
) (*Existing, error) {
	catalog, err := role.Load(ctx, h)
	if err != nil {
		return nil, err
	}
	own, ownErr := account.OwnershipOf(ctx, h, user)
	withheld, err := account.Withheld(ctx, h, catalog, user, row.Roles)
	found := &Existing{User: user, NeedsTakeover: len(withheld) > 0}
	// The sender has seen the link, so it must take over no account that they could not change anyway.
	senderMay := role.RequireAll(sender, catalog.Permissions(user.Roles...)) == nil
	if err = cmp.Or(ownErr, err); err == nil && own.ManagedBy == "" && senderMay {
		found.Takeover, err = s.Accounts.PlanTakeover(ctx, h, user, claim)
	}
	return found, err
}

// join spends an invitation on an existing account, and adds its roles. The step runs first, on the locked user.
func (s *Service) join(
	ctx context.Context, row *storage.Invitation, userID int64,
	step func(ctx context.Context, tx storage.Handle, found *Existing, sender actor.Actor) error,
) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		catalog, err := role.Lock(ctx, tx)
		if err != nil {
			return err
		}
		user, err := tx.Users().Lock(ctx, userID)
		switch {
		case errors.Is(err, storage.ErrNotFound), err == nil && !account.SameMailbox(user.Email, row.Email):
			return errOtherAccount
		case err != nil:
			return err
		case user.Disabled:
			return account.ErrDisabled
		}
		sender, err := spend(ctx, tx, row, user)
		if err != nil {
			return err
		}
		found, err := s.describe(ctx, tx, row, user, sender)
		if err != nil {
			return err
		}
		if err := step(ctx, tx, found, sender); err != nil {
			return err
		}
		roles := set.Union(user.Roles, row.Roles)
		if err := catalog.RequireAssignable(roles); err != nil {
			return err
		}
		return account.SaveRoles(ctx, tx, catalog, user, roles)
	})
}

// AcceptAs gives an invitation's roles to the user who has its address and has just shown who they are.
func (s *Service) AcceptAs(ctx context.Context, row *storage.Invitation, proof *account.Proof) error {
	return s.join(ctx, row, proof.User().ID,
		func(ctx context.Context, tx storage.Handle, found *Existing, sender actor.Actor) error {
			if _, err := proof.Lock(ctx, tx); err != nil {
				return err
			}
			if found.NeedsTakeover {
				return errPrepared
			}
			own, err := account.OwnershipOf(ctx, tx, found.User)
			if err != nil || found.User.EmailVerified && !own.Unproved() {
				return err
			}
			return proveByLink(ctx, tx, found.User, sender, found.User.CreatedAt)
		})
}

// PasswordAcceptance answers an invitation with a password: a new one, or that of the address's account.
type PasswordAcceptance struct {
	account.Profile
	Password string
	// ClientID is the app through which they came.
	ClientID string
	// Confirmed is nil if they have not asked to take an account over.
	Confirmed account.Confirmation
}

// AcceptWithPassword makes the invited account. If the address has one by now, its password adds the invitation's
// roles to it, and any other password takes it over, where the rule against squatting allows that.
func (s *Service) AcceptWithPassword(
	ctx context.Context, passwords *account.Service, row *storage.Invitation, in PasswordAcceptance,
) (*account.Proof, error) {
	found, err := s.Existing(ctx, row)
	if err != nil {
		return nil, err
	} else if found == nil {
		return s.Accept(ctx, row, account.Newcomer{Profile: in.Profile, Password: &in.Password})
	}
	proof, err := passwords.Authenticate(ctx,
		account.Credentials{Identifier: found.User.Email, Password: in.Password, ClientID: in.ClientID})
	if err == nil {
		return proof, s.AcceptAs(ctx, row, proof)
	}
	// A squatter's wrong guesses must not lock the invited person out either.
	notTheirs := errors.Is(err, account.ErrBadCredentials) || refusal.Is(err, refusal.Locked)
	if found.Takeover == nil || in.Confirmed == nil || !notTheirs {
		return nil, err
	}
	return s.takeOver(ctx, row, found.User, in)
}

func (s *Service) takeOver(
	ctx context.Context, row *storage.Invitation, user *storage.User, in PasswordAcceptance,
) (*account.Proof, error) {
	hash, err := s.Accounts.NewPassword(ctx, user.ID, in.Password)
	if err != nil {
		return nil, err
	}
	id := user.ID
	err = s.join(ctx, row, id, func(ctx context.Context, tx storage.Handle, found *Existing, by actor.Actor) error {
		if user = found.User; found.Takeover == nil {
			return account.ErrBadCredentials
		}
		confirmed := claim
		confirmed.Confirmed = in.Confirmed
		if err := s.Accounts.Prove(ctx, tx, user, confirmed); err != nil {
			return err
		}
		if after, err := s.describe(ctx, tx, row, user, by); err != nil || after.NeedsTakeover {
			return cmp.Or(err, error(errFactorLeft))
		}
		// The names that someone else chose give way to the invited person's.
		names := account.Edits{Name: new(cmp.Or(in.Name, user.Name)), Username: new(cmp.Or(in.Username, user.Username))}
		if err := s.Accounts.SaveProfile(ctx, tx, user, names, user.Email); err != nil {
			return err
		}
		if err := proveByLink(ctx, tx, user, by, storage.Now()); err != nil {
			return err
		}
		return s.Accounts.ChangeCredentials(ctx, tx, user, credential.SetPassword(hash, ""))
	})
	return account.By(user, account.Way{}, ""), err
}
