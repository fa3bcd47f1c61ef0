package mfa

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base32"
	"encoding/base64"
	"errors"
	"fmt"
	"image/png"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pquerna/otp"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const (
	// enrollTime is how long the password that began a set-up vouches for it.
	enrollTime    = 30 * time.Minute
	recoveryCodes = 10
	qrPixels      = 240

	// MethodOTP is an amr value (RFC 8176).
	MethodOTP = "otp"
)

var (
	errEnrolled    = refusal.New(refusal.Conflict, "An authenticator app is already set up; remove it first")
	errNotEnrolled = refusal.New(refusal.Conflict, "No authenticator app is set up")
	errReplaced    = refusal.New(refusal.Conflict,
		"A newer set-up has replaced that one; delete its entry from the app and start again")
	errNotBegun = refusal.New(refusal.Conflict, "No set-up of an authenticator app is under way; start again")
)

// Enrollment is what an authenticator app needs.
type Enrollment struct {
	Secret string `json:"secret"`
	URI    string `json:"otpauth_uri"`
	QRCode string `json:"qr_code" doc:"A PNG image of the URI, as a data URL."`
}

// Groups returns the secret in groups of four, for typing.
func (e Enrollment) Groups() (groups []string) {
	for group := range slices.Chunk([]byte(e.Secret), 4) {
		groups = append(groups, string(group))
	}
	return groups
}

// withPassword runs a change on the locked user once their password and any existing factor have been confirmed.
func (s *Service) withPassword(
	ctx context.Context, user *storage.User, password string,
	change func(context.Context, storage.Handle, Status) error,
) error {
	proof, err := s.Accounts.Confirm(ctx, user, "password", password)
	if err != nil {
		return err
	}
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if _, err := proof.Lock(ctx, tx); err != nil {
			return err
		}
		if err := account.RequireExistingFactor(ctx, tx, user.ID, caller.From(ctx).SessionID); err != nil {
			return err
		}
		status, err := statusOf(ctx, tx, user.ID)
		if err != nil {
			return err
		}
		return change(ctx, tx, status)
	})
}

// NewSecret returns an authenticator app's key: 160 bits of base32 (RFC 4226 §4).
func NewSecret() string { return rand.Text() + rand.Text()[:6] }

// Begin starts the set-up of an authenticator app. Logins change only with Confirm.
func (s *Service) Begin(ctx context.Context, user *storage.User, password string) (Enrollment, error) {
	secret := NewSecret()
	err := s.withPassword(ctx, user, password, func(ctx context.Context, tx storage.Handle, status Status) error {
		if status.TOTP {
			return errEnrolled
		}
		return tx.Factors().PutTOTP(ctx, &storage.TOTPFactor{
			UserID: user.ID, Sealed: s.Vault.Seal([]byte(secret), labelOf(user.ID)), CreatedAt: storage.Now(),
		})
	})
	if err != nil {
		return Enrollment{}, err
	}
	return s.Describe(user, secret)
}

// Describe returns the enrollment of a secret that Begin gave.
func (s *Service) Describe(user *storage.User, secret string) (Enrollment, error) {
	raw, err := base32.StdEncoding.DecodeString(secret)
	if err != nil || len(raw) != 20 {
		return Enrollment{}, errNotBegun
	}
	key, err := otp.NewKeyFromURL(keyURI(s.Site, user.Email, secret))
	if err != nil {
		return Enrollment{}, err
	}
	picture, err := key.Image(qrPixels, qrPixels)
	if err != nil {
		return Enrollment{}, err
	}
	var encoded bytes.Buffer
	if err := png.Encode(&encoded, picture); err != nil {
		return Enrollment{}, err
	}
	return Enrollment{
		Secret: secret, URI: key.URL(),
		QRCode: "data:image/png;base64," + base64.StdEncoding.EncodeToString(encoded.Bytes()),
	}, nil
}

// keyURI is written here because the library leaves & and + in the issuer as they are.
func keyURI(site, email, secret string) string {
	// Apps read a plus as a plus or as a space, so neither is left to them.
	escape := func(text string) string {
		return strings.NewReplacer("+", "%20", "%40", "@").Replace(url.QueryEscape(text))
	}
	issuer := escape(strings.ReplaceAll(site, ":", " ")) // a colon would end it early in the label
	return fmt.Sprintf("otpauth://totp/%s:%s?algorithm=SHA1&digits=%d&issuer=%s&period=%d&secret=%s",
		issuer, escape(email), digits, issuer, stepSeconds, secret)
}

// Confirmation finishes the set-up of an authenticator app.
type Confirmation struct {
	UserID int64
	// SessionID is the session that stays.
	SessionID string
	Code      string
	// Secret, if set, is the one that the caller was shown.
	Secret string
}

// Confirm finishes the set-up with a code from the app, and returns the recovery
// codes. The user's other sessions end, since they never showed a second factor.
func (s *Service) Confirm(ctx context.Context, c Confirmation) (codes []string, err error) {
	userID, code := c.UserID, c.Code
	if tidy(code) == "" {
		return nil, refusal.InvalidField("otp", "The one-time code is required")
	}
	var wrong error
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().Hold(ctx, userID); err != nil {
			return err
		}
		if err := account.RequireExistingFactor(ctx, tx, userID, c.SessionID); err != nil {
			return err
		}
		factor, err := tx.Factors().TOTP(ctx, userID)
		switch {
		case err != nil:
			return err
		case factor.Confirmed:
			return errEnrolled
		case factor.CreatedAt.Add(enrollTime) < storage.Now():
			return errNotBegun
		}
		if c.Secret != "" {
			secret, err := s.Vault.Open(factor.Sealed, labelOf(userID))
			if err != nil || subtle.ConstantTimeCompare(secret, []byte(c.Secret)) != 1 {
				return cmp.Or(err, error(errReplaced))
			}
		}
		factor.Confirmed = true // stored only with a right code
		if err := s.check(ctx, tx, factor, code); errors.Is(err, errWrong) {
			wrong = refusal.InvalidField("otp", errWrong.Message)
			return nil // commit: the failure counts
		} else if err != nil {
			return err
		}
		if codes, err = s.addTOTP(ctx, tx, userID, c.SessionID); err != nil {
			return err
		}
		return raiseToSecondFactor(ctx, tx, c.SessionID)
	})
	if errors.Is(err, storage.ErrNotFound) {
		err = errNotBegun
	}
	return codes, cmp.Or(err, wrong)
}

// raiseToSecondFactor notes that a session has just shown a code.
func raiseToSecondFactor(ctx context.Context, tx storage.Handle, sessionID string) error {
	kept, err := tx.Sessions().Lock(ctx, sessionID)
	if err != nil || slices.Contains(kept.Methods, account.MethodMFA) {
		return err
	}
	kept.Methods = append(kept.Methods, MethodOTP, account.MethodMFA)
	return tx.Sessions().Update(ctx, kept, "methods")
}

// addTOTP follows the first right code of a locked user's new app, and returns their recovery codes.
func (s *Service) addTOTP(ctx context.Context, tx storage.Handle, userID int64, keep string) ([]string, error) {
	codes, hashes := s.newRecoveryCodes(userID)
	return codes, s.change(ctx, tx, userID, credential.AddTOTP(hashes, keep))
}

func (s *Service) change(ctx context.Context, tx storage.Handle, userID int64, change credential.Change) error {
	user, err := tx.Users().ByID(ctx, userID)
	if err != nil {
		return err
	}
	return s.Accounts.ChangeCredentials(ctx, tx, user, change)
}

func (s *Service) newRecoveryCodes(userID int64) (codes, hashes []string) {
	for range recoveryCodes {
		random := strings.ToLower(rand.Text())
		code := random[:4] + "-" + random[4:8] + "-" + random[8:12] + "-" + random[12:16]
		codes, hashes = append(codes, code), append(hashes, s.recoveryHash(userID, code))
	}
	return codes, hashes
}

// RenewRecoveryCodes replaces the recovery codes.
func (s *Service) RenewRecoveryCodes(ctx context.Context, user *storage.User, password string) ([]string, error) {
	codes, hashes := s.newRecoveryCodes(user.ID)
	return codes, s.changeEnrolled(ctx, user, password, credential.RenewRecoveryCodes(hashes))
}

// Remove takes the authenticator app and the recovery codes away.
func (s *Service) Remove(ctx context.Context, user *storage.User, password string) error {
	return s.changeEnrolled(ctx, user, password, credential.RemoveTOTP())
}

func (s *Service) changeEnrolled(
	ctx context.Context, user *storage.User, password string, change credential.Change,
) error {
	return s.withPassword(ctx, user, password, func(ctx context.Context, tx storage.Handle, status Status) error {
		if !status.TOTP {
			return errNotEnrolled
		}
		return s.change(ctx, tx, user.ID, change)
	})
}

// Reset removes all of a user's factors, passkeys too, on an operator's word.
func Reset(ctx context.Context, accounts *account.Manager, by actor.Actor, userID int64) error {
	return accounts.Manage(ctx, by, userID, func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		passkeys, err := tx.Passkeys().OfUser(ctx, userID)
		if err != nil {
			return err
		}
		all := credential.Factors{TOTP: true}
		for _, passkey := range passkeys {
			all.PasskeyIDs = append(all.PasskeyIDs, passkey.ID)
		}
		return accounts.ChangeCredentials(ctx, tx, user, credential.ResetFactors(all))
	})
}

// Imported returns the factor of an authenticator app that was set up with another system. The secret is base32.
func Imported(vault *keys.Vault, userID int64, secret []byte) storage.TOTPFactor {
	return storage.TOTPFactor{
		UserID: userID, Sealed: vault.Seal(secret, labelOf(userID)), Confirmed: true, CreatedAt: storage.Now(),
	}
}
