package connector

import (
	"cmp"
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
	"github.com/google/uuid"
)

// placeholder marks the username in a user filter. otherPlaceholders accepts the spellings of other products.
const placeholder = "{username}"

var otherPlaceholders = strings.NewReplacer("%s", placeholder, "%[1]s", placeholder, "{0}", placeholder,
	"{input}", placeholder, "{login}", placeholder, "{user}", placeholder, "{{username}}", placeholder)

// userFilter returns the search filter for a name, which must be escaped already or be "*".
func (s *Settings) userFilter(isAD bool, name string) string {
	filter := otherPlaceholders.Replace(s.UserFilter)
	switch {
	case strings.Contains(filter, placeholder):
	case isAD:
		filter = "(&(objectCategory=person)(objectClass=user)" + filter + "(|(sAMAccountName={username})" +
			"(userPrincipalName={username})(" + s.emailAttribute() + "={username})))"
	default:
		filter = "(&(|(objectClass=person)(objectClass=posixAccount))" + filter +
			"(|(uid={username})(" + s.emailAttribute() + "={username})))"
	}
	return strings.ReplaceAll(filter, placeholder, name)
}

func (s *Settings) emailAttribute() string { return cmp.Or(s.EmailAttribute, "mail") }

func (l *ldapConn) idAttribute() string {
	if l.isAD {
		return cmp.Or(l.IDAttribute, "objectGUID")
	}
	return cmp.Or(l.IDAttribute, "entryUUID")
}

func (l *ldapConn) hasBinaryIDs() bool { return strings.EqualFold(l.idAttribute(), "objectGUID") }

// searchUsers returns at most two entries. It names each attribute, because a server returns operational attributes
// only when asked for them.
func (l *ldapConn) searchUsers(filter string) ([]*ldap.Entry, error) {
	result, err := l.conn.Search(&ldap.SearchRequest{
		BaseDN: l.BaseDN, Scope: ldap.ScopeWholeSubtree, SizeLimit: 2, Filter: filter,
		Attributes: append([]string{
			l.idAttribute(), l.emailAttribute(), "uid", "sAMAccountName", "userPrincipalName", "displayName", "cn",
			"givenName", "sn", "objectSid", "primaryGroupID",
		}, statusAttributes...),
	})
	switch {
	case err == nil, ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded) && len(result.Entries) > 1:
		return result.Entries, nil
	case ldap.IsErrorAnyOf(err, ldap.LDAPResultNoSuchObject, ldap.LDAPResultReferral):
		return nil, ldapFault(BaseDN, "the base DN is not on this server, or the bind DN may not read it", err)
	}
	return nil, ldapFault(Filter, "search for users", err)
}

var errAmbiguous = errors.Join(ErrNoEntry, errors.New("the name is that of several users"))

func (l *ldapConn) findOne(filter string) (*ldap.Entry, error) {
	entries, err := l.searchUsers(filter)
	switch {
	case err != nil:
		return nil, err
	case len(entries) == 0:
		return nil, ErrNoEntry
	case len(entries) > 1:
		return nil, errAmbiguous
	}
	return entries[0], nil
}

func (l *ldapConn) findByName(name string) (*ldap.Entry, error) {
	if _, account, qualified := strings.Cut(name, `\`); qualified && l.isAD { // EXAMPLE\ann
		name = account
	}
	if name == "" {
		return nil, ErrNoEntry
	}
	return l.findOne(l.userFilter(l.isAD, ldap.EscapeFilter(name)))
}

func (l *ldapConn) findBySubject(subject string) (*ldap.Entry, error) {
	if subject == "" {
		return nil, ErrNoEntry
	}
	value := ldap.EscapeFilter(subject)
	if guid, err := uuid.Parse(subject); err == nil && l.hasBinaryIDs() {
		value = ""
		for _, b := range swapGUID(guid) {
			value += `\` + hex.EncodeToString([]byte{b})
		}
	}
	return l.findOne("(&(" + l.idAttribute() + "=" + value + ")" + l.userFilter(l.isAD, "*") + ")")
}

// swapGUID converts between a UUID and Windows's bytes, whose first three fields are little-endian.
func swapGUID(id uuid.UUID) uuid.UUID {
	slices.Reverse(id[:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	return id
}

func (l *ldapConn) subjectOf(entry *ldap.Entry) (string, error) {
	values := entry.GetEqualFoldRawAttributeValues(l.idAttribute())
	switch {
	case len(values) != 1 || len(values[0]) == 0:
	case !l.hasBinaryIDs():
		return string(values[0]), nil
	case len(values[0]) == len(uuid.UUID{}):
		return swapGUID(uuid.UUID(values[0])).String(), nil
	}
	return "", faultf(Attributes,
		"%.200q shows no single %s: let the bind DN read it, or name another with --id-attribute",
		entry.DN, l.idAttribute())
}

func (l *ldapConn) userOf(entry *ldap.Entry, subject string) ExternalUser {
	get := entry.GetEqualFoldAttributeValue
	external := ExternalUser{
		Subject: subject, Email: cmp.Or(get(l.emailAttribute()), get("userPrincipalName")),
		EmailVerified: get(l.emailAttribute()) != "", // A userPrincipalName is not a mailbox.
		Username:      cmp.Or(get("sAMAccountName"), get("uid")), Name: cmp.Or(get("displayName"), get("cn")),
		GivenName: get("givenName"), FamilyName: get("sn"),
	}
	external.Domain = DomainOf(external.Email)
	return external
}
