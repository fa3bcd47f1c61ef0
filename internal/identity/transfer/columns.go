package transfer

import (
	"slices"
	"strings"
	"unicode"
)

// field is something that a file can say about a user.
type field int

const (
	unknown field = iota
	fieldID
	fieldUUID
	fieldEmail
	fieldVerified
	fieldUsername
	fieldName
	fieldGivenName
	fieldFamilyName
	fieldPhone
	fieldAvatar
	fieldRoles
	fieldDisabled
	fieldHash
	fieldCreated
	fieldUpdated
	fieldLastLogin
	fieldEnabled
	fieldCount
)

// spellings lists each field's own name, and then the names that other systems have for it.
var spellings = [fieldCount]string{
	fieldID:         "id user_id",
	fieldUUID:       "uuid user_uuid guid",
	fieldEmail:      "email email_address mail",
	fieldVerified:   "email_verified verified is_verified",
	fieldUsername:   "username login",
	fieldName:       "name naam full_name display_name",
	fieldGivenName:  "given_name first_name",
	fieldFamilyName: "family_name last_name surname",
	fieldPhone:      "phone telefoon phone_number telephone",
	fieldAvatar:     "avatar avatar_url picture",
	fieldRoles:      "roles role authorities",
	fieldDisabled:   "disabled is_disabled blocked banned",
	fieldHash:       "password_hash password hashed_password encrypted_password password_digest",
	fieldCreated:    "created_at created date_joined",
	fieldUpdated:    "updated_at updated",
	fieldLastLogin:  "last_login_at last_login",
	fieldEnabled:    "enabled is_enabled active is_active",
}

func (f field) String() string {
	name, _, _ := strings.Cut(spellings[f], " ")
	return name
}

// fold drops what differs between first_name, firstName and "First Name".
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// maxIgnored bounds the names kept for the report, since each JSON object can bring new ones.
const maxIgnored = 100

// columns recognises names, and remembers those that it does not.
type columns struct {
	known   map[string]field
	ignored []string
}

func newColumns() *columns {
	c := &columns{known: map[string]field{}}
	for f, names := range spellings {
		for name := range strings.FieldsSeq(names) {
			c.known[name], c.known[fold(name)] = field(f), field(f)
		}
	}
	return c
}

func (c *columns) find(name string) field {
	if f, ok := c.known[name]; ok {
		return f
	}
	return c.known[fold(name)]
}

func (c *columns) ignore(name string) {
	name = strings.TrimSpace(name)
	if name = name[:min(len(name), 64)]; len(c.ignored) < maxIgnored && !slices.Contains(c.ignored, name) {
		c.ignored = append(c.ignored, strings.Clone(name))
	}
}

// record is one row of a file, as text.
type record struct {
	row    int64
	values [fieldCount]string
	// unreadable says why the row as a whole makes no sense.
	unreadable string
	problems   []string
}

func (r *record) set(f field, value string) {
	switch value = strings.TrimSpace(value); {
	case value == "" || value == r.values[f]:
	case r.values[f] == "":
		r.values[f] = value
	case f == fieldRoles:
		r.values[f] += "," + value
	default:
		r.fail(f, "is given twice, with different values")
	}
}

// fail notes a problem. None quotes a value, since a password can land in any column.
func (r *record) fail(f field, problem string) {
	r.problems = append(r.problems, f.String()+" "+problem)
}
