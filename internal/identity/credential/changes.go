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

// In every constructor, keep is the ID of one session that is not revoked, or "".

var (
	emailChange   = []storage.LinkPurpose{storage.LinkChangeEmail}
	passwordLinks = []storage.LinkPurpose{storage.LinkChangeEmail, storage.LinkReset}
	allLinks      = []storage.LinkPurpose{storage.LinkChangeEmail, storage.LinkReset, storage.LinkVerify}
)

// An organisation's key outlasts a change to its maker's credentials, because the organisation's systems rely on it.
// It ends only if the maker loses the whole account.
var (
	personalKeys = &storage.APIKeyMatch{Personal: true}
	allKeys      = &storage.APIKeyMatch{}
)

func allSessions(keep string) []storage.SessionMatch { return []storage.SessionMatch{{Except: keep}} }

func (c Change) recordedAs(action audit.Action, mailed notice.Change) Change {
	c.action, c.notice = action, mailed
	return c
}

// replacePassword also revokes the sessions, mailed links, remembered browsers and API keys that the old password may
// have obtained.
func replacePassword(hash, keep string) Change {
	return Change{
		sessions: allSessions(keep), reason: revocation.Password, links: passwordLinks, forgetsBrowsers: true,
		apiKeys: personalKeys,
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

func SetPassword(hash, keep string) Change {
	return replacePassword(hash, keep).recordedAs(audit.PasswordChanged, notice.PasswordChanged)
}

// ResetPassword sets a password that was chosen through a mailed link.
func ResetPassword(hash string) Change {
	return replacePassword(hash, "").recordedAs(audit.PasswordReset, notice.PasswordReset)
}

func RemovePassword() Change {
	return replacePassword("", "").recordedAs(audit.PasswordRemoved, notice.PasswordRemoved)
}

// ChangeEmail invalidates the links and codes mailed to the old email address, and sends a notice there.
func ChangeEmail() Change {
	return Change{
		links: allLinks, notice: notice.EmailChanged,
		write: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			return tx.Tickets().DeleteFor(ctx, user.ID, MailedTicketClientID)
		},
	}
}

func CancelEmailChange() Change { return Change{links: emailChange} }

// RenewRecoveryCodes also forgets the remembered browsers, because one of them may have used an old code.
func RenewRecoveryCodes(hashes []string) Change {
	return Change{
		forgetsBrowsers: true, reason: revocation.Factor,
		action: audit.RecoveryCodesRenewed, notice: notice.RecoveryCodesRenewed,
		write: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			return tx.Factors().ReplaceRecoveryCodes(ctx, user.ID, hashes)
		},
	}
}

// AddTOTP completes the enrollment of an authenticator app. It ends the other sessions, which did not use the app.
func AddTOTP(recoveryHashes []string, keep string) Change {
	change := RenewRecoveryCodes(recoveryHashes).recordedAs(audit.TOTPEnabled, notice.TOTPAdded)
	change.sessions, change.links = allSessions(keep), emailChange
	return change
}

func AddPasskey(passkey *storage.Passkey) Change {
	return Change{
		action: audit.PasskeyAdded, notice: notice.PasskeyAdded, detail: passkey.ID,
		write: func(ctx context.Context, tx storage.Handle, _ *storage.User) error {
			return tx.Passkeys().Insert(ctx, passkey)
		},
	}
}

// Factors selects some of a user's second factors.
type Factors struct {
	// TOTP is the authenticator app, with its recovery codes.
	TOTP       bool
	PasskeyIDs []string
}

func (f Factors) Any() bool { return f.TOTP || len(f.PasskeyIDs) > 0 }

// remove deletes the factors. If none is left, the user's sessions stop counting as MFA sessions.
func (f Factors) remove(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if f.TOTP {
		user.PasswordVersion++ // Otherwise a replay of the sign-in that enrolled the app would enroll it again.
		if err := cmp.Or(tx.Users().Update(ctx, user, "password_version"),
			tx.Factors().DeleteTOTP(ctx, user.ID), throttle.ClearCodeFailures(ctx, tx, user.ID)); err != nil {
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

func RemoveTOTP() Change {
	return Change{
		forgetsBrowsers: true, reason: revocation.Factor,
		write: Factors{TOTP: true}.remove, action: audit.TOTPRemoved, notice: notice.TOTPRemoved,
	}
}

// RemovePasskey removes a passkey, and ends the sessions that it opened.
func RemovePasskey(id, keep string) Change {
	return Change{
		sessions: []storage.SessionMatch{{PasskeyID: id, Except: keep}}, reason: revocation.Factor,
		write:  Factors{PasskeyIDs: []string{id}}.remove,
		action: audit.PasskeyRemoved, notice: notice.PasskeyRemoved, detail: id,
	}
}

// ResetFactors removes factors for an operator. It ends every session, because the user may have lost a device.
func ResetFactors(factors Factors) Change {
	return Change{
		sessions: allSessions(""), reason: revocation.Admin, links: emailChange, forgetsBrowsers: true,
		apiKeys: personalKeys, write: factors.remove, action: audit.FactorsReset, notice: notice.FactorsReset,
	}
}

// RemoveUntrustedFactors removes the factors that someone other than the account's owner may have added.
func RemoveUntrustedFactors(factors Factors) Change {
	return Change{
		forgetsBrowsers: true, reason: revocation.Factor,
		write: factors.remove, action: audit.FactorsReset, notice: notice.FactorsReclaimed, detail: "takeover",
	}
}

// TakeOver removes the previous user's password, sessions, known IP addresses and consents. removed is the summary for
// the audit log. If it is empty, no audit event or notice is written.
func TakeOver(removed string) Change {
	change := replacePassword("", "")
	change.apiKeys = allKeys
	dropPassword := change.write
	change.write = func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		return cmp.Or(dropPassword(ctx, tx, user), tx.KnownAddresses().DeleteOfUser(ctx, user.ID),
			tx.Consents().DeleteOfUser(ctx, user.ID), throttle.ClearCodeFailures(ctx, tx, user.ID))
	}
	if change.detail = removed; removed == "" {
		return change
	}
	return change.recordedAs(audit.UserTakenOver, notice.TakenOver)
}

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

// EndUpstreamSessions deletes upstream sessions, and revokes the sessions that came from them.
func EndUpstreamSessions(upstreamSessions []*storage.UpstreamSession, keep string) Change {
	change := Change{
		reason: revocation.Upstream,
		write: func(ctx context.Context, tx storage.Handle, _ *storage.User) error {
			for _, session := range upstreamSessions {
				if err := tx.UpstreamSessions().Delete(ctx, session.ID); err != nil {
					return err
				}
			}
			return nil
		},
	}
	for _, session := range upstreamSessions {
		change.sessions = append(change.sessions, storage.SessionMatch{UpstreamSessionID: session.ID, Except: keep})
	}
	return change
}

// Detach revokes the API keys that were made through an identity's upstream, which no longer counts for the user.
func Detach(linked *storage.LinkedIdentity) Change {
	if linked.UpstreamID == "" {
		return Change{}
	}
	return Change{apiKeys: &storage.APIKeyMatch{Personal: true, UpstreamID: linked.UpstreamID}}
}

// Unlink removes an identity and its upstream sessions. The kept session no longer depends on the upstream.
func Unlink(linked *storage.LinkedIdentity, upstreamSessions []*storage.UpstreamSession, keep string) Change {
	change := EndUpstreamSessions(upstreamSessions, keep).recordedAs(audit.IdentityUnlinked, notice.IdentityUnlinked)
	change.detail, change.apiKeys = linked.Name(), Detach(linked).apiKeys
	change.write = func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		return cmp.Or(tx.Identities().Delete(ctx, linked.Identity), tx.Sessions().DetachEndedUpstream(ctx, keep),
			tx.Identities().UpdateHasUpstream(ctx, user))
	}
	return change
}

// Deprovision ends every session of a user whom their directory no longer knows.
func Deprovision() Change {
	return Change{sessions: allSessions(""), reason: revocation.Upstream, forgetsBrowsers: true, apiKeys: allKeys}
}

// EnforceSSO ends every session that did not come through the upstream, and invalidates all mailed links.
func EnforceSSO(upstreamID string) Change {
	return Change{
		sessions: []storage.SessionMatch{{ExceptUpstreamID: upstreamID}}, reason: revocation.Upstream, links: allLinks,
		forgetsBrowsers: true, apiKeys: &storage.APIKeyMatch{ExceptUpstreamID: upstreamID},
	}
}

// Disable revokes the sessions, mailed links, remembered browsers and API keys of a user who has just been disabled.
func Disable() Change {
	return Change{
		sessions: allSessions(""), reason: revocation.Admin, links: passwordLinks, forgetsBrowsers: true,
		apiKeys: allKeys, action: audit.UserDisabled,
	}
}
