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
	// NoPassword makes an account that signs in some other way.
	NoPassword bool
}

// creation is how an account comes about.
type creation struct {
	Terms
	action    audit.Action
	by        actor.Actor
	quota     throttle.Quota
	onlyFirst bool
	// neverFirst makes no admin of the first account.
	neverFirst bool
	provedBy   storage.Prover
	// upstreamID is the upstream through which the person came, if they did.
	upstreamID string
	uuid       string
	then       func(context.Context, storage.Handle, *storage.User) error
}

// Register creates an account for the caller.
func (s *Registrar) Register(ctx context.Context, signup Signup) (*Proof, error) {
	how := creation{
		action: audit.UserRegistered, quota: s.Throttle.Registrations(ctx),
		onlyFirst: s.RegistrationClosed || signup.OnlyFirst, Terms: Terms{EmailVerified: signup.OnlyFirst},
		provedBy: storage.ProvedByOperator,
	}
	if !how.EmailVerified {
		how.then, how.provedBy = s.Welcome, storage.ProvedByNobody
	}
	user, err := s.create(ctx, signup, how)
	if err != nil {
		return nil, err
	}
	return &Proof{user: user}, nil
}

// Create makes an account on an operator's word, even when registration is closed.
func (s *Manager) Create(ctx context.Context, by actor.Actor, signup Signup, terms Terms) (*storage.User, error) {
	if err := role.Require(by, role.UserManage); err != nil {
		return nil, err
	}
	if len(terms.Roles) > 0 {
		if err := role.Require(by, role.RoleManage); err != nil {
			return nil, err
		}
	}
	if terms.NoPassword && signup.Password != "" {
		return nil, refusal.InvalidField("no_password", "Give a password or leave it out, not both")
	}
	return s.create(ctx, signup, operatorCreation(by, terms))
}

func operatorCreation(by actor.Actor, terms Terms) creation {
	return creation{
		Terms: terms, action: audit.UserCreated, by: by, provedBy: storage.ProvedByOperator,
		then: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			return cmp.Or(requireEnforcedStill(ctx, tx, by, user, ""), NotePrepared(ctx, tx, user, by, user.CreatedAt))
		},
	}
}

// Newcomer is someone for whom an upstream or an invitation vouches.
type Newcomer struct {
	Profile
	// Password is nil for someone who has another way in.
	Password *string
	Terms
	ProvedBy storage.Prover
	// UpstreamID is the upstream through which they came, if they did.
	UpstreamID string
	// UUID is made up if it is empty.
	UUID  string
	Quota throttle.Quota
	// Then runs in the account's transaction.
	Then func(context.Context, storage.Handle, *storage.User) error
}

// Admit makes a newcomer's account, even when registration is closed. Being first makes no admin of them, or of anyone.
func (s *Registrar) Admit(ctx context.Context, n Newcomer) (*Proof, error) {
	signup := Signup{Profile: n.Profile}
	if n.NoPassword = n.Password == nil; !n.NoPassword {
		signup.Password = *n.Password
	}
	return confirmed(s.create(ctx, signup, creation{
		Terms: n.Terms, action: audit.UserRegistered, quota: n.Quota, uuid: n.UUID,
		neverFirst: true, provedBy: n.ProvedBy, upstreamID: n.UpstreamID,
		then: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			if err := n.Then(ctx, tx, user); err != nil || user.EmailVerified {
				return err
			}
			return s.Welcome(ctx, tx, user)
		},
	}))
}

// CreateFirst makes the first admin, and does nothing if there has been a user before.
func (s *Manager) CreateFirst(ctx context.Context, signup Signup, terms Terms) (created bool, err error) {
	how := operatorCreation(actor.Server, terms)
	how.onlyFirst = true
	_, err = s.create(ctx, signup, how)
	if errors.Is(err, errClosed) {
		return false, nil
	}
	return err == nil, err
}

func (s *Manager) create(ctx context.Context, signup Signup, how creation) (*storage.User, error) {
	if how.onlyFirst { // refuse before the work of hashing
		if first, err := s.AwaitsFirstUser(ctx); !first {
			return nil, cmp.Or(err, error(errClosed))
		}
	}
	if how.action != audit.UserCreated { // An operator may prepare an account for someone who will be exempt.
		if err := RequireOpenAddress(ctx, s.DB.Handle, signup.Email, how.upstreamID); err != nil {
			return nil, err
		}
	}
	user := &storage.User{UUID: cmp.Or(how.uuid, uuid.NewString()), EmailVerified: how.EmailVerified}
	problems := slices.Clone(signup.Problems)
	problems.Merge(signup.Apply(user))
	problems.Merge(how.Attributes.Apply(user))
	if !how.NoPassword {
		problems.Add("password", s.passwordProblem(ctx, user, signup.Password, signup.Rule))
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	err := how.quota.Check(ctx, s.DB.Handle)
	if err == nil && !how.NoPassword {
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

func (s *Manager) insert(ctx context.Context, tx storage.Handle, user *storage.User, how creation) error {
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
	if err := tx.Ownerships().Put(ctx, user, storage.Ownership{ProvedBy: how.provedBy}); err != nil {
		return err
	}
	if how.then != nil {
		if err := how.then(ctx, tx, user); err != nil {
			return err
		}
	}
	return audit.Record(ctx, tx, audit.Event{Action: how.action, UserID: user.ID, Detail: user.Roles.String()})
}

func (s *Manager) startingRoles(asked []string, first bool) []string {
	roles := slices.Clone(asked)
	if first {
		roles = append(roles, role.Admin)
	} else if len(roles) == 0 {
		roles = []string{s.DefaultRole}
	}
	slices.Sort(roles)
	return slices.Compact(roles)
}
