package userimport

import (
	"errors"
	"fmt"
	"slices"
)

// arrange finds the files that add to the users of the others: a table of hashes, roles or linked accounts.
func (all sources) arrange() error {
	for _, s := range all {
		if s.joinBy = all.joinKey(s); s.joinBy != unknown {
			clear(s.meanings)
		}
		if s.hasOwnIDs() && (!s.gives(fieldName) || !slices.ContainsFunc(all, (*source).hasGroups)) {
			return fmt.Errorf("%s has no email, user_id or username: say whose its rows are with --map email=COLUMN "+
				"or --map id=COLUMN", s.name)
		}
	}
	if !slices.ContainsFunc(all, func(s *source) bool { return s.joinBy == unknown }) {
		return fmt.Errorf("%s only adds to users: name the file of the users too", all[0].name)
	}
	return nil
}

// hasOwnIDs reports whether a joined file's ids are not users'. It can then only be a table of groups.
func (s *source) hasOwnIDs() bool {
	return s.joinBy == fieldID && s.system == anySystem && !s.pointsToUsers()
}

func (s *source) hasGroups() bool { return s.gives(fieldGroupID) || s.gives(fieldGroups) }

// pointsToUsers reports whether a file's id is a user's. A column named id alone is usually the row's own.
func (s *source) pointsToUsers() bool {
	for name, given := range s.columns.given {
		if given.Field == fieldID && s.names[name] {
			return true
		}
	}
	return s.names["userid"]
}

func (all sources) joinKey(s *source) field {
	switch {
	case s.system.companion:
		return fieldID
	case len(all) == 1 || s.empty || s.system != anySystem && s.system != auth0Hashes:
		return unknown
	}
	others := slices.DeleteFunc(slices.Clone(all), func(other *source) bool {
		return other == s || other.system.companion || !other.gives(fieldEmail)
	})
	switch users := slices.IndexFunc(others, func(other *source) bool { return other.system != auth0Hashes }); {
	case s.system == auth0Hashes && users >= 0 && others[users].gives(fieldID):
		return fieldID
	case s.system == auth0Hashes && users >= 0:
		return fieldEmail
	case s.system == auth0Hashes:
		return unknown
	case !s.gives(fieldEmail) && s.pointsToUsers():
		return fieldID
	case !s.gives(fieldEmail) && s.gives(fieldUsername):
		if s.gives(fieldHash) && len(others) == 0 { // the users themselves, named by their emails
			return unknown
		}
		return fieldUsername
	case !s.gives(fieldEmail):
		return fieldID
	case s.gives(fieldHash) && slices.ContainsFunc(others, s.hasHashesOf):
		return fieldEmail
	}
	return unknown
}

// hasHashesOf reports whether another file has no column for hashes, and has one of this file's first users.
func (s *source) hasHashesOf(other *source) bool {
	if other.gives(fieldHash) || slices.Equal(s.Header, other.Header) && s.Header != nil {
		return false
	}
	quiet := *other
	quiet.columns, quiet.meanings = other.columns.blank(), map[string]meaning{}
	return errors.Is(quiet.each(func(r *record, _ int64) error {
		if s.emails[ownerKey(fieldEmail, r.first(fieldEmail))] {
			return errEnough
		}
		return nil
	}), errEnough)
}

// makeDetail turns a row of a joined file into a detail of its user, or into the name of a group.
func (s *source) makeDetail(r *record) {
	r.isDetail = true
	key, name := r.first(s.joinBy), r.first(fieldName)
	if s.hasOwnIDs() {
		r.group.id, r.group.name, r.facts = key, name, nil
		return
	}
	if key == "" {
		r.fail(s.joinBy, "is missing, so the row belongs to no user")
		return
	}
	r.owners = []string{ownerKey(s.joinBy, key)}
	// The rest is about the row itself, or the users' own file knows it better.
	r.facts = slices.DeleteFunc(r.facts, func(f fact) bool {
		return slices.Contains([]field{
			fieldID, fieldUUID, fieldEmail, fieldUsername, fieldName, fieldCreated, fieldUpdated, fieldLastLogin,
		}, f.Field) || (f.Field == fieldVerified || f.Field == fieldExternalID) && f.Rank != mapped
	})
	pairIdentity(r)
}
