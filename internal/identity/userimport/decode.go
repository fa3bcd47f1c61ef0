package userimport

import (
	"cmp"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// maxID leaves room for new ids below the largest 64-bit integer.
const maxID int64 = 9e18

// decoder turns the records of one file into users.
type decoder struct {
	*settings
	source *source
	dates  dateReader
}

// settings are the same for every file of an import.
type settings struct {
	Importer
	now time.Time
	// statuses says of each folded status that the operator has named whether it closes an account.
	statuses map[string]bool
	// groups has the names of groups by their ids.
	groups   map[string]string
	secretID string
	// identitiesKnown says that a file has the identities for certain, so none is guessed.
	identitiesKnown bool

	newUUIDs  int64
	firstByte byte
}

func (s *source) decoder(all *settings) *decoder {
	return &decoder{settings: all, source: s, dates: dateReader{
		zone: cmp.Or(all.Zone, time.UTC), given: all.DateOrder, proven: sync.OnceValue(s.dateOrder),
	}}
}

// arrival is a user as a file describes them.
type arrival struct {
	storage.Incoming
	hash password.Adopted
	totp string
	// warnings are for the summary.
	warnings []string
}

// sheet has the fact that counts, for each field that has one value.
type sheet [fieldCount]fact

func (s *sheet) text(f field) string { return s[f].Text }

// sheet chooses between the columns that give the same field.
func (d *decoder) sheet(r *record) (s sheet) {
	for _, next := range r.facts {
		if d.source.Lossy() && strings.ContainsRune(next.Text, utf8.RuneError) {
			r.fail(next.Field, "has bytes that are not valid in the file's encoding")
		}
		if next.Field == fieldVerified && next.Key != "" &&
			account.EmailKey(next.Key) != account.EmailKey(r.first(fieldEmail)) {
			continue // it is about another of the user's addresses
		}
		switch held := &s[next.Field]; {
		case next.Rank > held.Rank || next.Rank == held.Rank && held.Text == "":
			*held = next
		case next.Rank == held.Rank && next.Rank >= exact && next.Text != "" && next.Text != held.Text &&
			next.Field <= fieldExternalID && next.Field != fieldRoles && next.Field != fieldDisabled:
			r.fail(next.Field, "is given twice, with different values: choose a column with --map")
		}
	}
	return s
}

// user notes what is wrong in the record. Of a faulty one it returns only the
// valid ids and keys, so that their duplicates are still found.
func (d *decoder) user(r *record) *arrival {
	pairIdentity(r)
	s, user := d.sheet(r), new(arrival)
	user.Line = r.line
	problems := d.profile(r, &s, &user.User)
	d.readHash(r, &s, user)
	user.Disabled = d.closed(r) || user.Disabled
	// Systems erase the address of a deleted account, or put a digest in its place.
	if user.Disabled && len(r.problems) == 0 && !strings.ContainsAny(user.Email, "@. ") {
		r.leftOut = cmp.Or(r.leftOut, "closed accounts without an email address")
	}
	for _, problem := range problems {
		r.problems = append(r.problems, problem.Problem)
	}
	if readIDs(r, &s, user); user.UUID == "" {
		user.UUID = d.newUUID()
	}
	user.EmailVerified = d.isSet(r, s[fieldVerified])
	user.Roles, user.Identities = d.roles(r), d.identities(r)
	d.readFactor(r, user)
	readAttributes(r, &user.User)
	user.CreatedAt = cmp.Or(d.instant(r, s[fieldCreated]), storage.At(d.now))
	user.UpdatedAt = cmp.Or(d.instant(r, s[fieldUpdated]), user.CreatedAt)
	user.LastLoginAt = d.instant(r, s[fieldLastLogin])
	if len(r.problems) == 0 {
		user.EncodedEmailKey = account.EncodedEmailKey(user.Email)
		return user
	}
	keys := new(arrival)
	keys.Line, keys.ID, keys.UUID, keys.Disabled = r.line, user.ID, user.UUID, user.Disabled
	if !problems.Has("email") {
		keys.EmailKey = user.EmailKey
	}
	if !problems.Has("username") {
		keys.UsernameKey = user.UsernameKey
	}
	return keys
}

func (d *decoder) profile(r *record, s *sheet, user *storage.User) refusal.Fields {
	profile := account.Profile{
		Email: s.text(fieldEmail), Username: s.text(fieldUsername), Name: s.text(fieldName),
		GivenName: s.text(fieldGivenName), FamilyName: s.text(fieldFamilyName), Phone: s.text(fieldPhone),
		Avatar: s.text(fieldAvatar),
	}
	// Many systems use the email as the username. Here it signs a user in anyway.
	if strings.Contains(profile.Username, "@") {
		profile.Email = cmp.Or(profile.Email, profile.Username)
		if account.Key(profile.Username) == account.Key(profile.Email) {
			profile.Username = ""
		}
	}
	problems := profile.Apply(user)
	if len(problems) == 0 {
		return nil
	}
	// A user is not refused over a column whose meaning is a guess, or that their old system let them fill so.
	for f, text := range map[field]*string{
		fieldUsername: &profile.Username, fieldPhone: &profile.Phone, fieldAvatar: &profile.Avatar,
	} {
		if problems.Has(f.String()) && (s[f].Rank < exact || s[f].Rank < mapped && d.source.system != anySystem) {
			*text = ""
			r.note("values of " + f.String() + " that are not valid here")
		}
	}
	return profile.Apply(user)
}

// looksDamaged finds what was a number until a spreadsheet rounded it, and numbers that cannot be ids.
var looksDamaged = pattern(`^(-\d+|0+|[-+]?\d+[.,]\d+|\d([.,]\d+)?[eE]\+\d+)$`)

// readIDs keeps a number and a UUID as such, and any other id as the external one.
func readIDs(r *record, s *sheet, user *arrival) {
	if text := s.text(fieldUUID); text != "" {
		if user.UUID = canonicalUUID(text); user.UUID == "" {
			r.fail(fieldUUID, "is not a UUID")
		}
	}
	if text := cmp.Or(s.text(fieldID), s.text(fieldUID)); text != "" {
		// Data frames write 7.0 once a column has a gap.
		number, err := strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, 64)
		if err == nil && number >= 1 && number <= maxID {
			user.ID = number
		} else if other := canonicalUUID(text); other != "" {
			if user.UUID = cmp.Or(user.UUID, other); user.UUID != other {
				r.fail(fieldID, "and uuid are different UUIDs")
			}
		} else if looksDamaged().MatchString(text) {
			r.fail(fieldID, "must be a whole number from 1 on in plain digits, a UUID, or text")
		} else {
			user.SourceID = text
		}
	}
	external := s.text(fieldExternalID)
	if external != "" && user.SourceID != "" && external != user.SourceID && s[fieldExternalID].Rank < mapped {
		external = ""
		r.note("values of external_id, whose place the old id takes")
	}
	if external = cmp.Or(external, user.SourceID); external != "" {
		if problem := account.SetExternalID(&user.User, external); problem != "" {
			r.problems = append(r.problems, problem)
		}
	}
	if _, problem := account.TidyText("Id", user.SourceID, account.MaxValueBytes); problem != "" {
		user.SourceID = "" // it is only compared, and a database may refuse it
	}
}

// newUUID is random, but the same in its first byte for a run of users. A
// run then goes into one part of the index, which stays in the database's cache.
func (s *settings) newUUID() string {
	const runLength = 1024
	unique := uuid.New()
	if s.newUUIDs++; s.newUUIDs > runLength && s.newUUIDs%runLength != 0 {
		unique[0] = s.firstByte
	}
	s.firstByte = unique[0]
	return unique.String()
}

func canonicalUUID(text string) string {
	if uuid.Validate(text) != nil {
		return ""
	}
	return uuid.MustParse(text).String()
}

// readAttributes refuses those that the operator asked for and that do not fit, and leaves others behind.
func readAttributes(r *record, user *storage.User) {
	attributes := account.Attributes{}
	for _, fact := range r.facts {
		switch {
		case fact.Field != fieldAttribute:
		case fact.Rank >= exact || account.AttributeFits(len(attributes), fact.Key, fact.Text):
			attributes[fact.Key] = fact.Text
		default:
			r.note("attributes that are too long, too many or oddly named")
		}
	}
	if len(attributes) > 0 {
		for _, problem := range attributes.Apply(user) {
			r.problems = append(r.problems, problem.Problem)
		}
	}
}

func (d *decoder) instant(r *record, of fact) storage.Instant {
	moment, err := d.dates.read(of.Text)
	if errors.Is(err, errNotDate) && of.Rank < exact { // the column's meaning is a guess
		r.note("values of " + of.Field.String() + " that are not dates")
	} else if err != nil {
		r.fail(of.Field, err.Error())
	}
	if err != nil || moment.IsZero() {
		return 0
	}
	return storage.At(moment)
}
