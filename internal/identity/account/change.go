package account

import (
	"context"
	"errors"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// Edits are changes to a profile. A nil field stays; an empty one is cleared.
type Edits struct {
	Username   *string `json:"username,omitzero"`
	Name       *string `json:"name,omitzero"`
	GivenName  *string `json:"given_name,omitzero"`
	FamilyName *string `json:"family_name,omitzero"`
	Phone      *string `json:"phone,omitzero"`
	Avatar     *string `json:"avatar,omitzero"`
}

// SaveProfile applies edits and an email to a locked user. A new email is not
// verified, and the links that were mailed to the old one stop working.
func SaveProfile(ctx context.Context, tx storage.Handle, user *storage.User, edits Edits, email string) error {
	stored, before := *user, profileOf(user)
	profile := before
	profile.Email = email
	var changed []string
	for _, field := range []struct {
		name     string
		to, from *string
	}{
		{"username", &profile.Username, edits.Username}, {"name", &profile.Name, edits.Name},
		{"given_name", &profile.GivenName, edits.GivenName}, {"family_name", &profile.FamilyName, edits.FamilyName},
		{"phone", &profile.Phone, edits.Phone}, {"avatar", &profile.Avatar, edits.Avatar},
	} {
		if field.from != nil && *field.from != *field.to {
			*field.to, changed = *field.from, append(changed, field.name)
		}
	}
	// The name and its two parts must not contradict each other.
	switch parts := profile.GivenName != before.GivenName || profile.FamilyName != before.FamilyName; {
	case parts && profile.Name == before.Name:
		profile.Name = ""
	case !parts && profile.Name != before.Name:
		profile.GivenName, profile.FamilyName = "", ""
	}
	if err := profile.Apply(user).Err(); err != nil {
		return err
	}
	if user.Email != before.Email {
		changed = append(changed, "email")
	}
	if len(changed) == 0 {
		return nil
	}
	if err := requireOwnNames(ctx, tx, user); err != nil {
		return err
	}
	if user.UsernameKey != stored.UsernameKey {
		if err := notice.Send(ctx, tx, &stored, notice.UsernameChanged); err != nil {
			return err
		}
	}
	if user.Email != before.Email {
		user.EmailVerified = false
		if err := leaveAddress(ctx, tx, &stored); err != nil {
			return err
		}
	}
	err := Save(ctx, tx, user, "email", "email_key", "email_verified", "username", "username_key",
		"name", "given_name", "family_name", "search_key", "phone", "avatar")
	if errors.Is(err, storage.ErrDuplicate) {
		return ErrTaken
	}
	if err != nil {
		return err
	}
	return audit.Record(ctx, tx, audit.Event{
		Action: audit.UserUpdated, UserID: user.ID, Detail: strings.Join(changed, " "),
	})
}

// leaveAddress tells the old address, and takes from it all that it could do.
func leaveAddress(ctx context.Context, tx storage.Handle, user *storage.User) error {
	err := tx.Links().DeleteOfUser(ctx, user.ID, storage.LinkReset, storage.LinkVerify, storage.LinkChangeEmail)
	if err != nil {
		return err
	}
	// The next address is one that the user has proved or an operator has named, so it is no squatter's.
	if err := tx.UnprovenUsers().Delete(ctx, user.ID); err != nil {
		return err
	}
	return notice.Send(ctx, tx, user, notice.EmailChanged)
}

// SaveVerified says whether a locked user's address is verified.
func SaveVerified(ctx context.Context, tx storage.Handle, user *storage.User, verified bool) error {
	user.EmailVerified = verified
	if err := Save(ctx, tx, user, "email_verified"); err != nil {
		return err
	}
	return tx.UnprovenUsers().Delete(ctx, user.ID)
}

// requireOwnNames refuses an email or username that another user has. The
// constraint would too, but two users who swap names would deadlock on it.
func requireOwnNames(ctx context.Context, tx storage.Handle, user *storage.User) error {
	taken := func(owner *storage.User, err error) error {
		if errors.Is(err, storage.ErrNotFound) {
			return nil
		}
		if err == nil && owner.ID != user.ID {
			return ErrTaken
		}
		return err
	}
	if err := taken(ByEmail(ctx, tx, user.Email)); err != nil || user.UsernameKey == "" {
		return err
	}
	return taken(tx.Users().ByUsername(ctx, user.UsernameKey))
}

// Save writes the named columns of a locked user, and the time of the change.
func Save(ctx context.Context, tx storage.Handle, user *storage.User, columns ...string) error {
	user.UpdatedAt = storage.Now()
	return tx.Users().Update(ctx, user, append(columns, "updated_at")...)
}

// NewPassword checks a password against a rule and hashes it. The field is the input that holds it.
func (s *Service) NewPassword(ctx context.Context, field, text string, rule password.Rule) (hash string, err error) {
	if problem := rule.Problem(text); problem != "" {
		return "", refusal.InvalidField(field, problem)
	}
	return s.Hasher.Hash(ctx, text)
}

// SavePassword gives a locked user a new hash. All that the old password
// obtained goes with it: every session but the one to keep, and mailed links.
func (s *Service) SavePassword(
	ctx context.Context, tx storage.Handle, user *storage.User, hash, keepSession string, action audit.Action,
) error {
	user.PasswordHash = hash
	user.PasswordVersion++
	if err := Save(ctx, tx, user, "password_hash", "password_version"); err != nil {
		return err
	}
	revoker := revocation.Revoker{Tx: tx, Metrics: s.Metrics, Reason: revocation.Password}
	if _, err := revoker.Sessions(ctx, storage.SessionMatch{UserID: user.ID, Except: keepSession}); err != nil {
		return err
	}
	if err := tx.Links().DeleteOfUser(ctx, user.ID, storage.LinkReset, storage.LinkChangeEmail); err != nil {
		return err
	}
	if err := throttle.Unlock(ctx, tx, user.ID); err != nil {
		return err
	}
	change := notice.PasswordChanged
	if action == audit.PasswordReset {
		change = notice.PasswordReset
	}
	if err := notice.Send(ctx, tx, user, change); err != nil {
		return err
	}
	return audit.Record(ctx, tx, audit.Event{Action: action, UserID: user.ID})
}

// PasswordChange is a user's own change of password.
type PasswordChange struct {
	Current, New string
	Rule         password.Rule
	// SessionID is the session that stays.
	SessionID string
}

// ChangePassword checks the current password, sets the new one and ends the user's other sessions.
func (s *Service) ChangePassword(ctx context.Context, user *storage.User, change PasswordChange) error {
	var problems refusal.Fields
	if change.Current == "" {
		problems.Add("current_password", "Current password is required")
	}
	problems.Add("new_password", change.Rule.Problem(change.New))
	if err := problems.Err(); err != nil {
		return err
	}
	proof, err := s.Confirm(ctx, user, "current_password", change.Current)
	if err != nil {
		return err
	}
	hash, err := s.Hasher.Hash(ctx, change.New)
	if err != nil {
		return err
	}
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		locked, err := proof.Lock(ctx, tx)
		if err != nil {
			return err
		}
		return s.SavePassword(ctx, tx, locked, hash, change.SessionID, audit.PasswordChanged)
	})
}
