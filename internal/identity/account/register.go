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
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	ErrTaken = refusal.Of(refusal.Conflict, i18n.T("error.account_exists"))

	errRegistrationClosed = refusal.Of(refusal.Closed, i18n.T("error.registration_closed"))
)

type Signup struct {
	Profile
	Password string
	Rule     password.Rule
	// OnlyFirst refuses the account unless it is the first. The first user is the admin, so their email address counts
	// as verified by an operator.
	OnlyFirst bool
	// Locale is the language that the caller has named. Without one, Register uses the caller's language.
	Locale string
	// AcceptTerms is set if the user has accepted the operator's terms.
	AcceptTerms bool
	// ShownTerms are the terms that the registration form showed. Without them, the current terms are meant.
	ShownTerms *Terms
	// Problems are validation errors that the caller has already found.
	Problems refusal.Fields
}

// CreateOptions are the settings of a new account that its user cannot choose.
type CreateOptions struct {
	// Roles default to the default role.
	Roles         []string
	EmailVerified bool
	Attributes    Attributes
	NoPassword    bool
}

type createParams struct {
	CreateOptions
	action    audit.Action
	by        actor.Actor
	quota     throttle.Quota
	onlyFirst bool
	// noAutoAdmin keeps the account from becoming an admin if it is the first.
	noAutoAdmin bool
	provedBy    storage.Prover
	upstreamID  string
	uuid        string
	// checkUser, if set, may refuse a valid user. It runs outside the transaction.
	checkUser func(context.Context, *storage.User) error
	// terms must be accepted by the signup.
	terms       Terms
	afterInsert func(context.Context, storage.Handle, *storage.User) error
}

// Register creates an account by self-registration.
func (s *Registrar) Register(ctx context.Context, signup Signup) (*Authentication, error) {
	signup.Problems.AddText("email", s.SignupDomainProblem(signup.Email))
	params := createParams{
		action: audit.UserRegistered, quota: s.Throttle.Registrations(ctx),
		onlyFirst:     s.RegistrationClosed || signup.OnlyFirst,
		CreateOptions: CreateOptions{EmailVerified: signup.OnlyFirst},
		provedBy:      storage.ProvedByOperator, terms: s.Terms,
	}
	if !params.EmailVerified {
		params.afterInsert, params.provedBy = s.SendVerification, storage.ProvedByNobody
		params.checkUser = s.CheckSignup
	}
	signup.Locale = s.signupLocale(ctx, signup.Locale)
	return authenticated(s.create(ctx, signup, params))
}

// Create creates an account for an operator, even when registration is closed.
func (s *Manager) Create(
	ctx context.Context, by actor.Actor, signup Signup, options CreateOptions,
) (*storage.User, error) {
	if err := role.Require(by, role.UserManage); err != nil {
		return nil, err
	}
	if len(options.Roles) > 0 {
		if err := role.Require(by, role.RoleManage); err != nil {
			return nil, err
		}
	}
	if options.NoPassword && signup.Password != "" {
		return nil, refusal.InvalidField("no_password", "Give a password or leave it out, not both")
	}
	return s.create(ctx, signup, operatorParams(by, options))
}

func operatorParams(by actor.Actor, options CreateOptions) createParams {
	return createParams{
		CreateOptions: options, action: audit.UserCreated, by: by, provedBy: storage.ProvedByOperator,
		afterInsert: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			return cmp.Or(requireStillEnforced(ctx, tx, by, user, ""),
				RecordOperatorAccess(ctx, tx, user, by, user.CreatedAt))
		},
	}
}

// NewUser describes an account that is created through an upstream or an invitation.
type NewUser struct {
	Profile
	// Password is nil for a user who signs in by another method.
	Password *string
	CreateOptions
	ProvedBy storage.Prover
	// UpstreamID is the upstream through which the user signed in, if any.
	UpstreamID string
	// UUID is generated if it is empty.
	UUID  string
	Quota throttle.Quota
	// AfterInsert runs in the transaction that inserts the user.
	AfterInsert func(context.Context, storage.Handle, *storage.User) error
}

// Provision creates an account even when registration is closed. If that account is the first, it does not become an
// admin automatically, and neither does a later one.
func (s *Registrar) Provision(ctx context.Context, n NewUser) (*Authentication, error) {
	signup := Signup{Profile: n.Profile, Locale: s.signupLocale(ctx, "")}
	if n.NoPassword = n.Password == nil; !n.NoPassword {
		signup.Password = *n.Password
	}
	return authenticated(s.create(ctx, signup, createParams{
		CreateOptions: n.CreateOptions, action: audit.UserRegistered, quota: n.Quota, uuid: n.UUID,
		noAutoAdmin: true, provedBy: n.ProvedBy, upstreamID: n.UpstreamID, checkUser: s.CheckSignup,
		afterInsert: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			if err := n.AfterInsert(ctx, tx, user); err != nil || user.EmailVerified {
				return err
			}
			return s.SendVerification(ctx, tx, user)
		},
	}))
}

// CreateFirst creates the first admin. It does nothing if a user has ever existed.
func (s *Manager) CreateFirst(ctx context.Context, signup Signup, options CreateOptions) (created bool, err error) {
	params := operatorParams(actor.Server, options)
	params.onlyFirst = true
	_, err = s.create(ctx, signup, params)
	if errors.Is(err, errRegistrationClosed) {
		return false, nil
	}
	return err == nil, err
}

func (s *Manager) create(ctx context.Context, signup Signup, params createParams) (*storage.User, error) {
	if params.onlyFirst { // refuse before the work of hashing
		if first, err := s.AwaitsFirstUser(ctx); !first {
			return nil, cmp.Or(err, error(errRegistrationClosed))
		}
	}
	if params.action != audit.UserCreated { // An operator may create a user who will be exempted from single sign-on.
		if err := CheckEnforcedSSO(ctx, s.DB.Handle, signup.Email, params.upstreamID); err != nil {
			return nil, err
		}
	}
	user, err := s.validUser(ctx, signup, params)
	if err == nil {
		err = params.quota.Check(ctx, s.DB.Handle) // before the work of hashing
	}
	if err == nil && params.checkUser != nil {
		err = params.checkUser(ctx, user)
	}
	if err == nil && !params.NoPassword {
		user.PasswordHash, err = s.Hasher.Hash(ctx, signup.Password)
	}
	if err != nil {
		return nil, err
	}
	validated := *user
	err = params.quota.Consume(ctx, s.DB, func(ctx context.Context, tx storage.Handle) error {
		*user = validated // A retry must not keep the ID of an insert that was rolled back.
		return s.insert(ctx, tx, params, NewAccount{User: user})
	})
	if errors.Is(err, storage.ErrDuplicate) {
		if err := requireUniqueNames(ctx, s.DB.Handle, &validated); errors.Is(err, ErrTaken) {
			return nil, err // This error names the field.
		}
		return nil, ErrTaken
	}
	if errors.Is(err, storage.ErrForeignKey) {
		return nil, refusal.InvalidField("roles", "One of the roles has just been deleted")
	}
	return user, err
}

// validUser returns the user that a signup describes, without the password's hash.
func (s *Manager) validUser(ctx context.Context, signup Signup, params createParams) (*storage.User, error) {
	user := &storage.User{UUID: cmp.Or(params.uuid, uuid.NewString()), EmailVerified: params.EmailVerified}
	user.CreatedAt = storage.Now()
	user.UpdatedAt = user.CreatedAt
	problems := slices.Clone(signup.Problems)
	problems.Merge(signup.Apply(user))
	problems.AddText("locale", setLocale(user, signup.Locale))
	problems.Merge(params.Attributes.Apply(user))
	if !params.NoPassword {
		problems.AddText("password", s.passwordProblem(ctx, user, signup.Password, signup.Rule))
	}
	problems.AddText("accept_terms", params.terms.apply(signup, user))
	return user, problems.Err()
}
