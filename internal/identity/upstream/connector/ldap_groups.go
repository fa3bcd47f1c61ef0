package connector

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

const (
	maxGroups = 5000
	// membersPerSearch keeps a filter short.
	membersPerSearch = 50
	groupPageSize    = 500

	// inChain is Active Directory's matching rule that follows nested groups.
	inChain = ":1.2.840.113556.1.4.1941:"
)

// sameDirectoryGroup compares a mapping's group, which is a DN or a bare name, with a group's DN.
func sameDirectoryGroup(mapped, actual string) bool {
	dn, err := ldap.ParseDN(actual)
	if err != nil || len(dn.RDNs) == 0 {
		return false
	}
	if wanted, err := ldap.ParseDN(mapped); err == nil {
		return wanted.EqualFold(dn)
	}
	return strings.EqualFold(mapped, dn.RDNs[0].Attributes[0].Value)
}

// searchGroups returns the DNs of the matching groups. A truncated result is an error, because users would lose roles.
func (l *ldapConn) searchGroups(filter string) (groups []string, err error) {
	result, err := l.conn.SearchWithPaging(&ldap.SearchRequest{
		BaseDN: cmp.Or(l.GroupBaseDN, l.root), Scope: ldap.ScopeWholeSubtree, Filter: filter,
		Attributes: []string{"1.1"}, // No attributes (RFC 4511 §4.5.1.8).
	}, groupPageSize)
	if err != nil {
		return nil, ldapFault(Groups, "search for groups below "+cmp.Or(l.GroupBaseDN, l.root), err)
	}
	for _, entry := range result.Entries {
		groups = append(groups, entry.DN)
	}
	return groups, nil
}

// groupsOf returns the DNs of a user's groups, including those that the user is in through nested groups.
func (l *ldapConn) groupsOf(user *ldap.Entry) ([]string, error) {
	if l.isAD {
		return l.activeDirectoryGroups(user)
	}
	filter := memberFilter([]string{user.DN})
	if uid := user.GetEqualFoldAttributeValue("uid"); uid != "" {
		filter = "(|" + filter + "(memberUid=" + ldap.EscapeFilter(uid) + "))"
	}
	found, err := l.searchGroups(filter)
	var groups []string
	seen := map[string]bool{}
	for searched := 0; err == nil; {
		for _, group := range found {
			if !seen[strings.ToLower(group)] { // Groups can contain each other.
				seen[strings.ToLower(group)], groups = true, append(groups, group)
			}
		}
		if len(groups) > maxGroups {
			return nil, faultf(Groups, "%.200q is in more than %d groups", user.DN, maxGroups)
		}
		next := groups[searched:min(searched+membersPerSearch, len(groups))]
		if searched += len(next); len(next) == 0 {
			break
		}
		found, err = l.searchGroups(memberFilter(next))
	}
	return groups, err
}

func memberFilter(members []string) string {
	var filter strings.Builder
	for _, dn := range members {
		fmt.Fprintf(&filter, "(member=%[1]s)(uniqueMember=%[1]s)", ldap.EscapeFilter(dn))
	}
	return "(|" + filter.String() + ")"
}

func (l *ldapConn) activeDirectoryGroups(user *ldap.Entry) (groups []string, err error) {
	// The primary group does not list its members. Its SID is the user's SID with primaryGroupID as the last number.
	sid := sidText(user.GetEqualFoldRawAttributeValue("objectSid"))
	if rid := user.GetEqualFoldAttributeValue("primaryGroupID"); sid != "" && rid != "" {
		unscoped := *l
		// Ignore the group base DN: the primary group may be outside it, and still be a member of a group inside it.
		unscoped.Settings = &Settings{}
		primary := sid[:strings.LastIndexByte(sid, '-')+1] + rid
		if groups, err = unscoped.searchGroups("(objectSid=" + ldap.EscapeFilter(primary) + ")"); err != nil {
			return nil, err
		}
	}
	filter := ""
	for _, member := range append(slices.Clone(groups), user.DN) {
		filter += "(member" + inChain + "=" + ldap.EscapeFilter(member) + ")"
	}
	nested, err := l.searchGroups("(|" + filter + ")")
	return append(groups, nested...), err
}

// sidText formats a binary SID as S-1-5-21-… ([MS-DTYP] §2.4.2). It returns "" for a malformed SID.
func sidText(sid []byte) string {
	const header, part = 8, 4
	if len(sid) < header+part || len(sid) != header+part*int(sid[1]) {
		return ""
	}
	text := fmt.Sprintf("S-%d-%d", sid[0], binary.BigEndian.Uint64(sid)&(1<<48-1))
	for number := range slices.Chunk(sid[header:], part) {
		text += fmt.Sprint("-", binary.LittleEndian.Uint32(number))
	}
	return text
}
