package account

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/password"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/role"
	"github.com/latchkey/latchkey/storage"
)

var (
	errTaken  = refusal.New(refusal.Conflict, "User with this email or username already exists")
	errClosed = refusal.New(refusal.Forbidden, "Registration is closed")
)

// Signup describes a new account.
type Signup struct {
	Profile
	Password string
}

// Register creates an account for the caller.
func (s *Service) Register(ctx context.Context, signup Signup) (*Proof, error) {
	user, err := s.create(ctx, signup, nil, s.RegistrationClosed)
	if err != nil {
		return nil, err
	}
	return &Proof{user: user}, nil
}

// Create makes an account on an operator's word, even when registration is
// closed. Without roles it gets the default one.
func (s *Service) Create(ctx context.Context, signup Signup, roles []string) (*storage.User, error) {
	return s.create(ctx, signup, roles, false)
}

// CreateFirst makes the first admin, and does nothing if there has been a user before.
func (s *Service) CreateFirst(ctx context.Context, signup Signup) (created bool, err error) {
	_, err = s.create(ctx, signup, nil, true)
	if errors.Is(err, errClosed) {
		return false, nil
	}
	return err == nil, err
}

func (s *Service) create(ctx context.Context, signup Signup, roles []string, onlyFirst bool) (*storage.User, error) {
	if onlyFirst { // refuse before the work of hashing
		if claimed, err := s.DB.Counters().Get(ctx, storage.FirstUser); err != nil {
			return nil, err
		} else if claimed != 0 {
			return nil, errClosed
		}
	}
	user := &storage.User{UUID: uuid.NewString()}
	problems := signup.Apply(user)
	problems.Add("password", password.Problem(signup.Password))
	if err := problems.Err(); err != nil {
		return nil, err
	}
	var err error
	if user.PasswordHash, err = s.Hasher.Hash(ctx, signup.Password); err != nil {
		return nil, err
	}
	user.CreatedAt = storage.Now()
	user.UpdatedAt = user.CreatedAt

	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		first, err := tx.Counters().Claim(ctx, storage.FirstUser)
		if err != nil {
			return err
		}
		if onlyFirst && !first {
			return errClosed
		}
		catalog, err := role.Load(ctx, tx)
		if err != nil {
			return err
		}
		user.Roles = s.startingRoles(roles, first)
		if err := catalog.RequireKnown(user.Roles...); err != nil {
			return err
		}
		return tx.Users().Insert(ctx, user)
	})
	if errors.Is(err, storage.ErrDuplicate) {
		return nil, errTaken
	}
	return user, err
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
