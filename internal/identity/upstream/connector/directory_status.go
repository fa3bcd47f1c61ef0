package connector

import (
	"slices"
	"strconv"
	"strings"
	"time"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
)

// statusAttributes are those that accountStatus reads.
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

// accountStatus reads from an entry whether its user may sign in. A recheck has no password to bind with, so it
// cannot leave that to the directory.
type accountStatus struct {
	entry *ldap.Entry
	now   time.Time
}

func statusOf(entry *ldap.Entry) accountStatus { return accountStatus{entry, time.Now()} }

// closedReason says why the user may have no session, or returns "" if they may have one.
func (s accountStatus) closedReason() string {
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

// isLockedByAdmin leaves out a lock for wrong passwords, which any stranger can cause. The bind enforces that.
func (s accountStatus) isLockedByAdmin() bool {
	const forGood = "000001010000Z"
	since := s.text("pwdAccountLockedTime")
	return since == forGood || since != "" && s.text("pwdFailureTime") == ""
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

// mustChangePassword finds a password that an admin has reset. One that has only grown old ends no session.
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

// hasPassed and startsLater are both true of a time that cannot be read, so that the account is closed.
func (s accountStatus) hasPassed(name string) bool {
	at, err := ber.ParseGeneralizedTime([]byte(s.text(name)))
	return s.text(name) != "" && (err != nil || !at.After(s.now))
}

func (s accountStatus) startsLater(name string) bool {
	at, err := ber.ParseGeneralizedTime([]byte(s.text(name)))
	return s.text(name) != "" && (err != nil || at.After(s.now))
}

// bindAs checks a user's password. It returns ErrRefused for one that is wrong, has expired or must be changed.
func (l *link) bindAs(entry *ldap.Entry, password string) error {
	request := &ldap.SimpleBindRequest{Username: entry.DN, Password: password}
	if l.hasPasswordPolicy { // The answer then tells of a reset, even if the bind DN may not read pwdReset.
		request.Controls = []ldap.Control{ldap.NewControlBeheraPasswordPolicy()}
	}
	result, err := l.conn.SimpleBind(request)
	switch {
	// Active Directory's reasons, such as 533 for disabled, are all result 49, and are not passed on.
	case ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials, ldap.LDAPResultConstraintViolation,
		ldap.LDAPResultInappropriateAuthentication, ldap.LDAPResultUnwillingToPerform):
		return ErrRefused
	case err != nil:
		return fault(Bind, "bind as the user", err)
	case slices.ContainsFunc(result.Controls, demandsNewPassword), statusOf(entry).hasExpiredPassword():
		return ErrRefused
	}
	return nil
}

func demandsNewPassword(control ldap.Control) bool {
	policy, ok := control.(*ldap.ControlBeheraPasswordPolicy)
	return ok && policy.Error == ldap.BeheraChangeAfterReset
}
