package authorization

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"math/big"
	"strings"
	"unicode"

	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// userCodeLetters spell no words and cannot be mistaken for each other (RFC 8628 §6.1).
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8
)

var errWrongUserCode = refusal.InvalidField("user_code", "This code is wrong, has expired or has been used")

func newUserCode() (string, error) {
	letters := make([]byte, userCodeLength)
	for i := range letters {
		pick, err := rand.Int(rand.Reader, big.NewInt(int64(len(userCodeLetters))))
		if err != nil {
			return "", err
		}
		letters[i] = userCodeLetters[pick.Int64()]
	}
	return string(letters[:userCodeLength/2]) + "-" + string(letters[userCodeLength/2:]), nil
}

// aliasOf forgives case, spaces and dashes. It is keyed, since a user code is short enough to guess.
func (s *Store) aliasOf(userCode string) string {
	return s.Vault.Digest("user code " + strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToUpper(r)
		}
		return -1
	}, userCode))
}

// FindUserCode returns the device's request behind a code that a user has typed.
func (s *Store) FindUserCode(ctx context.Context, userID int64, userCode string) (*ticket.Ticket[Device], error) {
	return s.onUserCode(ctx, userID, userCode,
		func(context.Context, storage.Handle, *ticket.Ticket[Device]) error { return nil })
}

// DecideUserCode records the user's answer, which uses the user code up. They allow the client, or refuse if it is nil.
func (s *Store) DecideUserCode(
	ctx context.Context, browser *session.Browser, userCode string, allowed *storage.Client,
) (*ticket.Ticket[Device], error) {
	return s.onUserCode(ctx, browser.User.ID, userCode,
		func(ctx context.Context, tx storage.Handle, found *ticket.Ticket[Device]) error {
			if found.Alias, found.State.Denied = "", allowed == nil; allowed != nil {
				found.UserID, found.State.SignInID = browser.User.ID, browser.Session.ID
				found.State.AllowedClaims = new(token.UserClaims(allowed))
				given := storage.Consent{
					UserID: found.UserID, ClientID: found.ClientID, Scope: found.State.Scope,
					Audience: found.State.Audience, Claims: *found.State.AllowedClaims,
				}
				if err := consent.Give(ctx, tx, given); err != nil {
					return err
				}
			}
			return found.Save(ctx, tx)
		})
}

// onUserCode is the one path that looks a user code up. Wrong ones are limited (RFC 8628 §5.1).
func (s *Store) onUserCode(ctx context.Context, userID int64, userCode string,
	use func(context.Context, storage.Handle, *ticket.Ticket[Device]) error,
) (*ticket.Ticket[Device], error) {
	var found *ticket.Ticket[Device]
	var right bool
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		right, err = s.Throttle.UserCodes(ctx, userID).Try(ctx, tx, func() (bool, error) {
			if err := tx.Users().Hold(ctx, userID); err != nil {
				return false, err
			}
			found, err = devices.FindAlias(ctx, tx, s.aliasOf(userCode))
			if errors.Is(err, storage.ErrNotFound) {
				return false, nil
			}
			return err == nil && found.State.Deadline > storage.Now(), err
		})
		if !right {
			return err
		}
		return use(ctx, tx, found)
	})
	if err != nil || !right {
		return nil, cmp.Or(err, errWrongUserCode)
	}
	return found, nil
}
