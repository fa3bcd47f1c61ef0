package account

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	// ErrTaken refuses an email or username that another account has.
	ErrTaken = refusal.New(refusal.Conflict, "User with this email or username already exists")

	errClosed = refusal.New(refusal.Closed, "Registration is closed")
)

// Signup describes a new account.
type Signup struct {
	Profile
	Password string
	Rule     password.Rule
	// OnlyFirst refuses the account unless it is the first, and so the admin.
	// That is the operator, whose word for the address counts.
	OnlyFirst bool
	// Problems are those that the caller's API has found already.
	Problems refusal.Fields
}

// Terms are what only an operator can say about a new account.
type Terms struct {
	// Roles default to the default role.
	Roles         []string
	EmailVerified bool
	Attributes    Attributes
}

// creation is how an account comes about.
type creation struct {
	Terms
	action    audit.Action
	by        actor.Actor
	quota     throttle.Quota
	onlyFirst bool
	// neverFirst makes no admin of the first account, and passwordless none with a password.
	neverFirst, passwordless bool
	// unproven says that the address may be someone else's.
	unproven bool
	uuid     string
	then     func(context.Context, storage.Handle, *storage.User) error
}

// Register creates an account for the caller.
func (s *Service) Register(ctx context.Context, signup Signup) (*Proof, error) {
	how := creation{
		action: audit.UserRegistered, quota: s.Throttle.Registrations(ctx),
		onlyFirst: s.RegistrationClosed || signup.OnlyFirst, Terms: Terms{EmailVerified: signup.OnlyFirst},
	}
	if !how.EmailVerified {
		how.then, how.unproven = s.Welcome, true
	}
	user, err := s.create(ctx, signup, how)
	if err != nil {
		return nil, err
	}
	return &Proof{user: user}, nil
}

// Create makes an account on an operator's word, even when registration is closed.
func (s *Service) Create(ctx context.Context, by actor.Actor, signup Signup, terms Terms) (*storage.User, error) {
	if len(terms.Roles) > 0 {
		if err := role.Require(by, role.RoleManage); err != nil {
			return nil, err
		}
	}
	return s.create(ctx, signup, creation{Terms: terms, action: audit.UserCreated, by: by})
}

// Newcomer is someone for whom an upstream or an invitation vouches.
type Newcomer struct {
	Profile
	// Password is nil for someone who has another way in.
	Password *string
	Terms
	// Proven says that the address is known to be theirs, and not only said to be.
	Proven bool
	// UUID is made up if it is empty.
	UUID  string
	Quota throttle.Quota
	// Then runs in the account's transaction.
	Then func(context.Context, storage.Handle, *storage.User) error
}

// Admit makes a newcomer's account, even when registration is closed. Being first makes no admin of them, or of anyone.
func (s *Service) Admit(ctx context.Context, n Newcomer) (*Proof, error) {
	signup := Signup{Profile: n.Profile}
	if n.Password != nil {
		signup.Password = *n.Password
	}
	return confirmed(s.create(ctx, signup, creation{
		Terms: n.Terms, action: audit.UserRegistered, quota: n.Quota, uuid: n.UUID,
		neverFirst: true, passwordless: n.Password == nil, unproven: !n.Proven,
		then: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			if err := n.Then(ctx, tx, user); err != nil || user.EmailVerified || s.Welcome == nil {
				return err
			}
			return s.Welcome(ctx, tx, user)
		},
	}))
}

// CreateFirst makes the first admin, and does nothing if there has been a user before.
func (s *Service) CreateFirst(ctx context.Context, signup Signup, terms Terms) (created bool, err error) {
	_, err = s.create(ctx, signup, creation{Terms: terms, action: audit.UserCreated, by: actor.Server, onlyFirst: true})
	if errors.Is(err, errClosed) {
		return false, nil
	}
	return err == nil, err
}

func (s *Service) create(ctx context.Context, signup Signup, how creation) (*storage.User, error) {
	if how.onlyFirst { // refuse before the work of hashing
		if first, err := s.AwaitsFirstUser(ctx); !first {
			return nil, cmp.Or(err, error(errClosed))
		}
	}
	user := &storage.User{UUID: cmp.Or(how.uuid, uuid.NewString()), EmailVerified: how.EmailVerified}
	problems := slices.Clone(signup.Problems)
	problems.Merge(signup.Apply(user))
	problems.Merge(how.Attributes.Apply(user))
	if !how.passwordless {
		problems.Add("password", s.passwordProblem(ctx, user, signup.Password, signup.Rule))
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	err := how.quota.Check(ctx, s.DB.Handle)
	if err == nil && !how.passwordless {
		user.PasswordHash, err = s.Hasher.Hash(ctx, signup.Password)
	}
	if err != nil {
		return nil, err
	}
	user.CreatedAt = storage.Now()
	user.UpdatedAt = user.CreatedAt
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error { return s.insert(ctx, tx, user, how) })
	if errors.Is(err, storage.ErrDuplicate) {
		return nil, ErrTaken
	}
	if errors.Is(err, storage.ErrOrphan) {
		return nil, refusal.InvalidField("roles", "One of the roles has just been deleted")
	}
	return user, err
}

func (s *Service) insert(ctx context.Context, tx storage.Handle, user *storage.User, how creation) error {
	if err := how.quota.Take(ctx, tx); err != nil {
		return err
	}
	first, err := tx.Counters().Claim(ctx, storage.FirstUser)
	if err != nil {
		return err
	}
	if how.onlyFirst && !first {
		return errClosed
	}
	catalog, err := role.Load(ctx, tx)
	if err != nil {
		return err
	}
	if err := catalog.RequireCurrent(ctx, tx, how.by); err != nil {
		return err
	}
	user.Roles = s.startingRoles(how.Roles, first && !how.neverFirst)
	// Without an operator, the roles are the default one, the first admin's, or those of a checked invitation.
	if err = catalog.RequireAssignable(user.Roles); err == nil && how.action == audit.UserCreated {
		err = role.RequireAll(how.by, catalog.Permissions(user.Roles...))
	}
	if err != nil {
		return err
	}
	if EncodedEmailKey(user.Email) != user.EmailKey { // the constraint knows only one spelling
		if err := requireOwnNames(ctx, tx, user); err != nil {
			return err
		}
	}
	if err := requireNoOthersUUID(ctx, tx, user); err != nil {
		return err
	}
	if err := tx.Users().Insert(ctx, user); err != nil {
		return err
	}
	if how.unproven {
		if err := tx.UnprovenUsers().Add(ctx, user); err != nil {
			return err
		}
	}
	if how.then != nil {
		if err := how.then(ctx, tx, user); err != nil {
			return err
		}
	}
	return audit.Record(ctx, tx, audit.Event{Action: how.action, UserID: user.ID, Detail: user.Roles.String()})
}

func (s *Service) startingRoles(asked []string, first bool) []string {
	roles := slices.Clone(asked)
	if first {
		roles = append(roles, role.Admin)
	} else if len(roles) == 0 {
		roles = []string{s.DefaultRole}
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}
