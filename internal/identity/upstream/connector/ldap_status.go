package connector

import (
	"slices"
	"strconv"
	"strings"
	"time"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
)

// statusAttributes are the attributes that accountStatus reads.
var statusAttributes = []string{
	"pwdAccountLockedTime", "pwdFailureTime", "pwdStartTime", "pwdEndTime", "pwdReset", "shadowExpire", // OpenLDAP
	"nsAccountLock", "passwordExpirationTime", // 389 Directory Server, on which FreeIPA is built
	"krbPrincipalExpiration", "krbPasswordExpiration", "krbLastPwdChange", // FreeIPA
	"userAccountControl", "accountExpires", "pwdLastSet", // Active Directory
}

// epoch is a marker, not a date: "never" to FreeIPA, and "reset by an admin" to 389 Directory Server.
const epoch = "19700101000000Z"

// The flags of Active Directory's userAccountControl.
const (
	accountDisabled      = 0x2
	passwordNeverExpires = 0x10000
	smartcardRequired    = 0x40000
)

// accountStatus works out from an entry's attributes whether its user may sign in. A recheck has no password to bind
// with, so it cannot leave this decision to the directory.
type accountStatus struct {
	entry *ldap.Entry
	now   time.Time
}

func statusOf(entry *ldap.Entry) accountStatus { return accountStatus{entry, time.Now()} }

// inactiveReason says why the user may not have a session, or returns "" if the user is active.
func (s accountStatus) inactiveReason() string {
	switch {
	case s.number("userAccountControl")&accountDisabled != 0, s.isTrue("nsAccountLock"), s.isLockedByAdmin():
		return "the user is disabled or locked"
	case s.isExpired():
		return "the user's account has expired"
	case s.startsLater("pwdStartTime"):
		return "the user's account is not valid yet"
	case s.mustChangePassword():
		return "the user must change their password in the directory first"
	}
	return ""
}

// isLockedByAdmin ignores a lockout for wrong passwords, which anyone can cause. The bind enforces such a lockout.
func (s accountStatus) isLockedByAdmin() bool {
	const permanent = "000001010000Z"
	since := s.text("pwdAccountLockedTime")
	return since == permanent || since != "" && s.text("pwdFailureTime") == ""
}

func (s accountStatus) isExpired() bool {
	const (
		ticksPerSecond   = 10_000_000
		secondsSince1601 = 11_644_473_600
		secondsPerDay    = 24 * 60 * 60
	)
	now, ticks, days := s.now.Unix(), s.number("accountExpires"), s.number("shadowExpire")
	return ticks > 0 && ticks/ticksPerSecond-secondsSince1601 <= now || days > 0 && days <= now/secondsPerDay ||
		s.hasPassed("pwdEndTime") || s.text("krbPrincipalExpiration") != epoch && s.hasPassed("krbPrincipalExpiration")
}

// mustChangePassword detects a password that an admin has reset. A password that has merely expired ends no session.
func (s accountStatus) mustChangePassword() bool {
	exempt := s.number("userAccountControl")&(passwordNeverExpires|smartcardRequired) != 0 // [MS-SAMR] §3.1.5.14.4
	return s.isTrue("pwdReset") || s.text("passwordExpirationTime") == epoch ||
		s.text("pwdLastSet") == "0" && !exempt ||
		// At a reset, FreeIPA makes the password expire in the second in which it is set.
		s.hasExpiredPassword() && s.text("krbPasswordExpiration") == s.text("krbLastPwdChange")
}

// hasExpiredPassword is for FreeIPA, whose bind accepts an expired password by default.
func (s accountStatus) hasExpiredPassword() bool {
	return s.text("krbPasswordExpiration") != epoch && s.hasPassed("krbPasswordExpiration")
}

func (s accountStatus) text(name string) string { return s.entry.GetEqualFoldAttributeValue(name) }

func (s accountStatus) isTrue(name string) bool { return strings.EqualFold(s.text(name), "true") }

func (s accountStatus) number(name string) int64 {
	value, _ := strconv.ParseInt(s.text(name), 10, 64) // 0 if it is absent
	return value
}

// hasPassed and startsLater both return true for a malformed time, so that the account counts as inactive.
func (s accountStatus) hasPassed(name string) bool {
	at, err := ber.ParseGeneralizedTime([]byte(s.text(name)))
	return s.text(name) != "" && (err != nil || !at.After(s.now))
}

func (s accountStatus) startsLater(name string) bool {
	at, err := ber.ParseGeneralizedTime([]byte(s.text(name)))
	return s.text(name) != "" && (err != nil || at.After(s.now))
}

// bindAs checks a user's password. It returns ErrRejected if the password is wrong, has expired or must be changed.
func (l *ldapConn) bindAs(entry *ldap.Entry, password string) error {
	request := &ldap.SimpleBindRequest{Username: entry.DN, Password: password}
	// With this control, the response reports a password reset even if the bind DN may not read pwdReset.
	if l.hasPasswordPolicy {
		request.Controls = []ldap.Control{ldap.NewControlBeheraPasswordPolicy()}
	}
	result, err := l.conn.SimpleBind(request)
	switch {
	// Active Directory uses result 49 for every reason, such as 533 for a disabled user. The caller gets no reason.
	case ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials, ldap.LDAPResultConstraintViolation,
		ldap.LDAPResultInappropriateAuthentication, ldap.LDAPResultUnwillingToPerform):
		return ErrRejected
	case err != nil:
		return ldapFault(Bind, "bind as the user", err)
	case slices.ContainsFunc(result.Controls, requiresNewPassword), statusOf(entry).hasExpiredPassword():
		return ErrRejected
	}
	return nil
}

func requiresNewPassword(control ldap.Control) bool {
	policy, ok := control.(*ldap.ControlBeheraPasswordPolicy)
	return ok && policy.Error == ldap.BeheraChangeAfterReset
}
