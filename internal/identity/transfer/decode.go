package transfer

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"golang.org/x/text/encoding"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

// maxID leaves room for new ids below the largest 64-bit integer.
const maxID int64 = 9e18

// decoder turns records into users.
type decoder struct {
	hasher      *password.Hasher
	dates       dateReader
	defaultRole string
	now         storage.Instant
	// lossy says that the text was converted, which turns bad bytes into U+FFFD.
	lossy bool
}

func (s *source) decoder(im Importer) *decoder {
	return &decoder{
		hasher: im.Hasher, defaultRole: im.DefaultRole, now: storage.Now(), lossy: s.encoding != encoding.Nop,
		dates: dateReader{zone: cmp.Or(im.Zone, time.UTC), given: im.DateOrder, proven: sync.OnceValue(s.dateOrder)},
	}
}

// user notes what is wrong in the record. Of a faulty one it returns only the
// valid ids and keys, so that their duplicates are still found.
func (d *decoder) user(r *record) *storage.User {
	for f, value := range r.values {
		if strings.ContainsRune(value, utf8.RuneError) && d.lossy {
			r.fail(field(f), "has bytes that are not valid in the file's encoding")
		}
	}
	user := &storage.User{
		EmailVerified: r.flag(fieldVerified, false),
		Disabled:      r.flag(fieldDisabled, false) || !r.flag(fieldEnabled, true),
	}
	user.ID, user.UUID = r.ids()
	problems := account.Profile{
		Email: r.values[fieldEmail], Username: r.values[fieldUsername], Name: r.values[fieldName],
		GivenName:  r.values[fieldGivenName],
		FamilyName: r.values[fieldFamilyName], Phone: r.values[fieldPhone], Avatar: r.values[fieldAvatar],
	}.Apply(user)
	for _, problem := range problems {
		r.problems = append(r.problems, problem.Problem)
	}
	user.Roles, user.PasswordHash = d.roles(r), d.hash(r)
	user.CreatedAt = cmp.Or(d.instant(r, fieldCreated), d.now)
	user.UpdatedAt = cmp.Or(d.instant(r, fieldUpdated), user.CreatedAt)
	user.LastLoginAt = d.instant(r, fieldLastLogin)
	if len(r.problems) == 0 {
		return user
	}
	keys := &storage.User{ID: user.ID, UUID: user.UUID}
	if !problems.Has("email") {
		keys.EmailKey = user.EmailKey
	}
	if !problems.Has("username") {
		keys.UsernameKey = user.UsernameKey
	}
	return keys
}

// ids returns the number, or 0, and the UUID, which is new if the row has none.
func (r *record) ids() (id int64, unique string) {
	if text := r.values[fieldUUID]; text != "" {
		if unique = canonicalUUID(text); unique == "" {
			r.fail(fieldUUID, "is not a UUID")
		}
	}
	if text := r.values[fieldID]; text != "" {
		// Data frames write 7.0 once a column has a gap.
		number, err := strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, 64)
		if err == nil && number >= 1 && number <= maxID {
			id = number
		} else if other := canonicalUUID(text); other == "" {
			r.fail(fieldID, "must be a UUID, or a whole number from 1 to 9e18 in plain digits")
		} else if unique = cmp.Or(unique, other); unique != other {
			r.fail(fieldID, "and uuid are different UUIDs")
		}
	}
	if unique == "" {
		unique = uuid.NewString()
	}
	return id, unique
}

func canonicalUUID(text string) string {
	if uuid.Validate(text) != nil {
		return ""
	}
	return uuid.MustParse(text).String()
}

func (r *record) flag(f field, absent bool) bool {
	switch strings.ToLower(r.values[f]) {
	case "":
	case "true", "t", "yes", "y", "1", "1.0", "on", "waar", "wahr", "vrai", "ja":
		return true
	case "false", "f", "no", "n", "0", "0.0", "off", "onwaar", "falsch", "faux", "nee", "nein":
		return false
	default:
		r.fail(f, "must be true or false")
	}
	return absent
}

// roles does not split at spaces: "Former Admin" must not make an admin.
func (d *decoder) roles(r *record) (roles []string) {
	if r.values[fieldRoles] == "" {
		return []string{d.defaultRole}
	}
	for name := range strings.FieldsFuncSeq(r.values[fieldRoles], func(c rune) bool {
		return strings.ContainsRune(",;|", c)
	}) {
		if name = strings.ToLower(strings.TrimPrefix(strings.Trim(name, `[]{}"' `), "ROLE_")); name == "" {
			continue
		}
		if role.NameProblem(name) != "" {
			r.fail(fieldRoles, "must be names of 1 to 64 letters, digits or ._- with commas between them")
			return nil
		}
		roles = append(roles, name)
	}
	slices.Sort(roles)
	roles = slices.Compact(roles)
	if problem := role.HeldProblem(roles); problem != "" {
		r.problems = append(r.problems, problem)
	}
	return roles
}

func (d *decoder) hash(r *record) string {
	text := r.values[fieldHash]
	// Django marks an account without a password by "!", and usually 40 random characters.
	if text == "" || text[0] == '!' && (len(text) == 1 || len(text) == 41) {
		return ""
	}
	hash, err := d.hasher.Adopt(text)
	if err != nil {
		r.fail(fieldHash, err.Error())
	}
	return hash
}

func (d *decoder) instant(r *record, f field) storage.Instant {
	moment, err := d.dates.read(r.values[f])
	if err != nil {
		r.fail(f, err.Error())
	}
	if err != nil || moment.IsZero() {
		return 0
	}
	return storage.At(moment)
}
