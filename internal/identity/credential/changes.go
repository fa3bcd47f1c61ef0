package credential

import (
	"cmp"
	"context"

	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// Wherever a constructor takes keep, that is the id of the one session that stays, or "".

var (
	emailChange   = []storage.LinkPurpose{storage.LinkChangeEmail}
	passwordLinks = []storage.LinkPurpose{storage.LinkChangeEmail, storage.LinkReset}
	allLinks      = []storage.LinkPurpose{storage.LinkChangeEmail, storage.LinkReset, storage.LinkVerify}
)

func allSessions(keep string) []storage.SessionMatch { return []storage.SessionMatch{{Except: keep}} }

func (c Change) recordedAs(action audit.Action, told notice.Change) Change {
	c.action, c.notice = action, told
	return c
}

// replacePassword ends all that the old password obtained.
func replacePassword(hash, keep string) Change {
	return Change{
		sessions: allSessions(keep), reason: revocation.Password, links: passwordLinks,
		write: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			user.PasswordHash, user.UpdatedAt = hash, storage.Now()
			user.PasswordVersion++
			if err := tx.Users().Update(ctx, user, "password_hash", "password_version", "updated_at"); err != nil {
				return err
			}
			return throttle.Unlock(ctx, tx, user.ID)
		},
	}
}

// SetPassword is a new password from the user or an operator.
func SetPassword(hash, keep string) Change {
	return replacePassword(hash, keep).recordedAs(audit.PasswordChanged, notice.PasswordChanged)
}

// ResetPassword is a new password from whoever opened a mailed link.
func ResetPassword(hash string) Change {
	return replacePassword(hash, "").recordedAs(audit.PasswordReset, notice.PasswordReset)
}

// RemovePassword leaves the account without a password.
func RemovePassword() Change {
	return replacePassword("", "").recordedAs(audit.PasswordRemoved, notice.PasswordRemoved)
}

// LeaveAddress takes from the user's present address all that it could do, and tells it so.
func LeaveAddress() Change {
	return Change{
		links: allLinks, notice: notice.EmailChanged,
		write: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			return tx.Tickets().DeleteOfGrant(ctx, user.ID, MailedTickets)
		},
	}
}

// CancelEmailChange makes the link to a pending new address useless.
func CancelEmailChange() Change { return Change{links: emailChange} }

// RenewRecoveryCodes replaces the recovery codes.
func RenewRecoveryCodes(hashes []string) Change {
	return Change{
		action: audit.RecoveryCodesRenewed, notice: notice.RecoveryCodesRenewed,
		write: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			return tx.Factors().ReplaceRecoveryCodes(ctx, user.ID, hashes)
		},
	}
}

// AddTOTP follows the first right code of a new authenticator app. It ends the sessions that never showed one.
func AddTOTP(recoveryHashes []string, keep string) Change {
	change := RenewRecoveryCodes(recoveryHashes).recordedAs(audit.TOTPEnabled, notice.TOTPAdded)
	change.sessions, change.reason, change.links = allSessions(keep), revocation.Factor, emailChange
	return change
}

// AddPasskey stores a passkey.
func AddPasskey(passkey *storage.Passkey) Change {
	return Change{
		action: audit.PasskeyAdded, notice: notice.PasskeyAdded, detail: passkey.ID,
		write: func(ctx context.Context, tx storage.Handle, _ *storage.User) error {
			return tx.Passkeys().Insert(ctx, passkey)
		},
	}
}

// Factors names some of a user's second factors.
type Factors struct {
	// TOTP is the authenticator app, with its recovery codes.
	TOTP       bool
	PasskeyIDs []string
}

// Any reports whether it names a factor.
func (f Factors) Any() bool { return f.TOTP || len(f.PasskeyIDs) > 0 }

// remove deletes the factors. Once the last factor is gone, no session counts as having shown one.
func (f Factors) remove(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if f.TOTP {
		user.PasswordVersion++ // Otherwise the sign-in that set up the app could be sent again, and bring it back.
		if err := cmp.Or(tx.Users().Update(ctx, user, "password_version"),
			tx.Factors().DeleteTOTP(ctx, user.ID), throttle.ForgetCodes(ctx, tx, user.ID)); err != nil {
			return err
		}
	}
	for _, id := range f.PasskeyIDs {
		if err := tx.Passkeys().Delete(ctx, user.ID, id); err != nil {
			return err
		}
	}
	if left, err := tx.Factors().Any(ctx, user.ID); err != nil || left {
		return err
	}
	return tx.Sessions().LowerToSingleFactor(ctx, user.ID)
}

// RemoveTOTP removes the authenticator app and the recovery codes.
func RemoveTOTP() Change {
	return Change{write: Factors{TOTP: true}.remove, action: audit.TOTPRemoved, notice: notice.TOTPRemoved}
}

// RemovePasskey removes a passkey, and ends the sessions that it opened.
func RemovePasskey(id, keep string) Change {
	return Change{
		sessions: []storage.SessionMatch{{PasskeyID: id, Except: keep}}, reason: revocation.Factor,
		write:  Factors{PasskeyIDs: []string{id}}.remove,
		action: audit.PasskeyRemoved, notice: notice.PasskeyRemoved, detail: id,
	}
}

// ResetFactors removes factors on an operator's word. Every session ends, since a lost device may be behind it.
func ResetFactors(factors Factors) Change {
	return Change{
		sessions: allSessions(""), reason: revocation.Admin, links: emailChange, write: factors.remove,
		action: audit.FactorsReset, notice: notice.FactorsReset,
	}
}

// ReclaimFactors removes the factors that someone other than the account's owner may have added.
func ReclaimFactors(factors Factors) Change {
	return Change{
		write: factors.remove, action: audit.FactorsReset, notice: notice.FactorsReclaimed, detail: "takeover",
	}
}

// TakeOver ends all that an account's earlier holder knew or had open. The list of what
// the takeover removes is for the audit log; if it is empty, there is nothing to report.
func TakeOver(removed string) Change {
	change := replacePassword("", "")
	dropPassword := change.write
	change.write = func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		return cmp.Or(dropPassword(ctx, tx, user), tx.KnownAddresses().DeleteOfUser(ctx, user.ID),
			tx.Consents().DeleteOfUser(ctx, user.ID), throttle.ForgetCodes(ctx, tx, user.ID))
	}
	if change.detail = removed; removed == "" {
		return change
	}
	return change.recordedAs(audit.UserTakenOver, notice.TakenOver)
}

// Link adds an identity at an upstream.
func Link(linked *storage.LinkedIdentity) Change {
	return Change{
		action: audit.IdentityLinked, notice: notice.IdentityLinked, detail: linked.Name(),
		write: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			if err := tx.Identities().Insert(ctx, linked); err != nil {
				return err
			}
			return tx.Identities().UpdateHasUpstream(ctx, user)
		},
	}
}

// EndUpstreamSessions ends sign-ins at an upstream, and the sessions that came from them.
func EndUpstreamSessions(signIns []*storage.UpstreamSession, keep string) Change {
	change := Change{
		reason: revocation.Upstream,
		write: func(ctx context.Context, tx storage.Handle, _ *storage.User) error {
			for _, signIn := range signIns {
				if err := tx.UpstreamSessions().Delete(ctx, signIn.ID); err != nil {
					return err
				}
			}
			return nil
		},
	}
	for _, signIn := range signIns {
		change.sessions = append(change.sessions, storage.SessionMatch{UpstreamSessionID: signIn.ID, Except: keep})
	}
	return change
}

// Unlink removes an identity and its sign-ins. The session that is kept no longer depends on the upstream.
func Unlink(linked *storage.LinkedIdentity, signIns []*storage.UpstreamSession, keep string) Change {
	change := EndUpstreamSessions(signIns, keep).recordedAs(audit.IdentityUnlinked, notice.IdentityUnlinked)
	change.detail = linked.Name()
	change.write = func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		return cmp.Or(tx.Identities().Delete(ctx, linked.Identity), tx.Sessions().LeaveEndedUpstream(ctx, keep),
			tx.Identities().UpdateHasUpstream(ctx, user))
	}
	return change
}

// Deprovision ends every session of a user whom their directory no longer knows.
func Deprovision() Change { return Change{sessions: allSessions(""), reason: revocation.Upstream} }

// EnforceSSO ends every session and mailed link that did not come through the upstream.
func EnforceSSO(upstreamID string) Change {
	return Change{
		sessions: []storage.SessionMatch{{ExceptUpstreamID: upstreamID}}, reason: revocation.Upstream, links: allLinks,
	}
}

// Disable follows the disabling of a user.
func Disable() Change {
	return Change{sessions: allSessions(""), reason: revocation.Admin, links: passwordLinks, action: audit.UserDisabled}
}
