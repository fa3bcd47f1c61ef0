// Package mfa is the second factor: an authenticator app's codes (RFC 6238),
// and recovery codes for when the app is lost.
package mfa

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/pquerna/otp/hotp"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const (
	// These are what every authenticator app supports.
	stepSeconds = 30
	digits      = 6

	maxCodeBytes = 64
)

var (
	errRequired = refusal.New(refusal.MFARequired, "A second factor is required: send the one-time code as otp")
	errWrong    = refusal.New(refusal.MFAInvalid, "The one-time code is wrong or has been used")
)

// Service holds the rules for the second factor.
type Service struct {
	DB       *storage.DB
	Vault    *keys.Vault
	Accounts *account.Service
	// Site is the name that authenticator apps show.
	Site string
}

func labelOf(userID int64) string { return "TOTP secret of user " + strconv.FormatInt(userID, 10) }

// tidy forgives the case, spaces and dashes with which codes are shown and typed.
func tidy(code string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '-' {
			return -1
		}
		return unicode.ToUpper(r)
	}, code)
}

// Challenge asks a locked user for their second factor, and reports whether they
// have one. A refusal counts against them only if tx commits.
func (s *Service) Challenge(
	ctx context.Context, tx storage.Handle, userID int64, code string,
) (enrolled bool, err error) {
	factor, err := tx.Factors().TOTP(ctx, userID)
	if errors.Is(err, storage.ErrNotFound) || err == nil && !factor.Confirmed {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	if tidy(code) == "" {
		return true, errRequired
	}
	return true, s.check(ctx, tx, factor, code)
}

// check is the one path that judges a code, and uses it up.
func (s *Service) check(ctx context.Context, tx storage.Handle, factor *storage.TOTPFactor, code string) error {
	right, err := s.Accounts.Throttle.OneTimeCodes(factor.UserID).Try(ctx, tx, func() (bool, error) {
		switch code = tidy(code); {
		case len(code) == digits:
			return s.spendStep(ctx, tx, factor, code)
		case len(code) > maxCodeBytes:
			return false, nil
		}
		spent, err := tx.Factors().SpendRecoveryCode(ctx, factor.UserID, s.recoveryHash(factor.UserID, code))
		if !spent {
			return false, err
		}
		return true, reportRecoveryCode(ctx, tx, factor.UserID)
	})
	if err == nil && !right {
		return errWrong
	}
	return err
}

// spendStep allows for a clock that is one step off (RFC 6238 §5.2).
func (s *Service) spendStep(
	ctx context.Context, tx storage.Handle, factor *storage.TOTPFactor, code string,
) (bool, error) {
	secret, err := s.Vault.Open(factor.Sealed, labelOf(factor.UserID))
	if err != nil {
		return false, err
	}
	now := time.Now().Unix() / stepSeconds
	for step := max(now-1, factor.LastStep+1); step <= now+1; step++ {
		if hotp.Validate(code, uint64(step), string(secret)) {
			factor.LastStep = step
			return true, tx.Factors().PutTOTP(ctx, factor)
		}
	}
	return false, nil
}

func (s *Service) recoveryHash(userID int64, code string) string {
	return s.Vault.Digest("recovery code " + strconv.FormatInt(userID, 10) + " " + tidy(code))
}

// reportRecoveryCode audits the use of a locked user's recovery code, and tells them of it.
func reportRecoveryCode(ctx context.Context, tx storage.Handle, userID int64) error {
	user, err := tx.Users().ByID(ctx, userID)
	if err != nil {
		return err
	}
	if err := notice.Send(ctx, tx, user, notice.RecoveryCodeUsed); err != nil {
		return err
	}
	return audit.Record(ctx, tx, audit.Event{Action: audit.RecoveryCodeUsed, UserID: userID})
}

// Status is a user's second factor.
type Status struct {
	TOTP              bool `json:"totp"`
	RecoveryCodesLeft int  `json:"recovery_codes_left"`
}

// Status reads a user's second factor.
func (s *Service) Status(ctx context.Context, userID int64) (Status, error) {
	return statusOf(ctx, s.DB.Handle, userID)
}

func statusOf(ctx context.Context, h storage.Handle, userID int64) (Status, error) {
	factor, err := h.Factors().TOTP(ctx, userID)
	if errors.Is(err, storage.ErrNotFound) {
		return Status{}, nil
	}
	if err != nil {
		return Status{}, err
	}
	left, err := h.Factors().CountRecoveryCodes(ctx, userID)
	return Status{TOTP: factor.Confirmed, RecoveryCodesLeft: left}, err
}
