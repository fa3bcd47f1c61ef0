package userimport

import (
	"bufio"
	"cmp"
	"context"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/storage"
)

// LeftOut lists what an export does not contain.
const LeftOut = "sessions, second factors, passkeys, peppers and Firebase keys, who proved each email address, " +
	"which upstream manages a user or gave a role, consents, role permissions, roles that nobody holds, " +
	"accepted terms, mailed links, lockouts, the ids of deleted users, organisations' settings, clients, keys " +
	"of the server, API keys, SCIM users and groups, and the audit log"

type Format string

const (
	CSV       Format = "csv"
	JSON      Format = "json"
	JSONLines Format = "jsonl"
)

// exported is one user in an export file. Its members follow the order of the field constants.
type exported struct {
	ID            int64    `json:"id"`
	UUID          string   `json:"uuid"`
	Email         string   `json:"email"`
	EmailVerified bool     `json:"email_verified"`
	Username      string   `json:"username,omitzero"`
	Name          string   `json:"name,omitzero"`
	GivenName     string   `json:"given_name,omitzero"`
	FamilyName    string   `json:"family_name,omitzero"`
	Phone         string   `json:"phone,omitzero"`
	Avatar        string   `json:"avatar,omitzero"`
	Roles         []string `json:"roles"`
	Disabled      bool     `json:"disabled"`
	PasswordHash  string   `json:"password_hash,omitzero"`
	CreatedAt     string   `json:"created_at"`
	UpdatedAt     string   `json:"updated_at"`
	LastLoginAt   string   `json:"last_login_at,omitzero"`

	storage.UserMetadata[string]
	Attributes jsontext.Value     `json:"attributes,omitzero"`
	Identities []storage.Identity `json:"identities,omitzero"`
	// HadSecondFactor lets a later import report who loses a second factor.
	HadSecondFactor bool             `json:"had_second_factor"`
	Locale          string           `json:"locale,omitzero"`
	Memberships     []exportedMember `json:"org_memberships,omitzero"`
}

type exportedMember struct {
	Org   string   `json:"org"`
	Roles []string `json:"roles"`
}

func exportedOf(u *storage.ExportedUser) exported {
	var attributes jsontext.Value
	if u.Attributes != "" {
		attributes = jsontext.Value(u.Attributes)
	}
	var members []exportedMember
	for _, line := range slices.Sorted(slices.Values(u.MemberLines)) {
		words := strings.Fields(line)
		members = append(members, exportedMember{words[0], words[1:]})
	}
	return exported{
		ID: u.ID, UUID: u.UUID, Email: u.Email, EmailVerified: u.EmailVerified, Username: u.Username, Name: u.Name,
		GivenName: u.GivenName, FamilyName: u.FamilyName, Phone: u.Phone, Avatar: u.Avatar, Roles: u.Roles,
		Disabled: u.Disabled, PasswordHash: u.PasswordHash,
		CreatedAt: dateText(u.CreatedAt), UpdatedAt: dateText(u.UpdatedAt), LastLoginAt: dateText(u.LastLoginAt),
		UserMetadata: u.UserMetadata, Attributes: attributes,
		Identities: u.Identities(), HadSecondFactor: u.HasFactor, Locale: u.Locale, Memberships: members,
	}
}

func dateText(at storage.Timestamp) string {
	if at == 0 {
		return ""
	}
	return at.Time().Format(time.RFC3339Nano)
}

func (e exported) cells() []string {
	roles := cmp.Or(strings.Join(e.Roles, ","), "[]") // an empty cell would ask for the default role
	var identities, members []byte
	if len(e.Identities) > 0 {
		identities, _ = json.Marshal(e.Identities) // cannot fail: identities hold only valid text
	}
	if len(e.Memberships) > 0 {
		members, _ = json.Marshal(e.Memberships)
	}
	cells := []string{
		strconv.FormatInt(e.ID, 10), e.UUID, e.Email, strconv.FormatBool(e.EmailVerified), e.Username, e.Name,
		e.GivenName, e.FamilyName, e.Phone, e.Avatar, roles, strconv.FormatBool(e.Disabled), e.PasswordHash,
		e.CreatedAt, e.UpdatedAt, e.LastLoginAt,
	}
	metadata := option.ValuesOf(account.MetadataOptions, &e.UserMetadata)
	for f := fieldExternalID; f < fieldAttributes; f++ {
		cells = append(cells, metadata.Text(f.String()))
	}
	cells = append(cells, string(e.Attributes), string(identities), strconv.FormatBool(e.HadSecondFactor), e.Locale,
		string(members))
	return escapeFormulas(cells)
}

// escapeFormulas escapes a CSV row in place, so that a spreadsheet runs none of its cells.
func escapeFormulas(cells []string) []string {
	for i, cell := range cells {
		cells[i] = document.EscapeFormula(cell)
	}
	return cells
}

// Export writes a consistent snapshot of all users, and returns their number.
func Export(ctx context.Context, db *storage.DB, to io.Writer, format Format) (count int64, err error) {
	orgs, err := db.Orgs().After(ctx, "", "", 1)
	if err != nil {
		return 0, err
	}
	hasOrgs := len(orgs) > 0
	out := bufio.NewWriterSize(to, 64<<10) // Flush returns the first write error
	var write func(exported) error
	ending := ""
	switch format {
	case CSV:
		write = csvWriter(out, hasOrgs)
	case JSON:
		_, _ = out.WriteString("[")
		write, ending = jsonWriter(out, "\n", ",\n", ""), "\n]\n"
	case JSONLines:
		write = jsonWriter(out, "", "", "\n")
	default:
		return 0, errors.New("--format must be csv, json or jsonl")
	}
	if err := recordExport(ctx, db, string(format)); err != nil {
		return 0, err
	}
	err = db.EachUser(ctx, hasOrgs, func(user *storage.ExportedUser) error {
		count++
		return write(exportedOf(user))
	})
	if err != nil {
		return count, err
	}
	_, _ = out.WriteString(ending)
	return count, out.Flush()
}

// recordExport writes the audit event. Call it first, so that even an interrupted export of hashes is recorded.
func recordExport(ctx context.Context, db *storage.DB, format string) error {
	return db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		return audit.Record(ctx, tx, audit.Event{Action: audit.UsersExported, Detail: format})
	})
}

// csvWriter needs no flush of its own, because csv.NewWriter uses a given bufio.Writer as its buffer.
func csvWriter(out *bufio.Writer, hasOrgs bool) func(exported) error {
	var names []string
	for f := fieldID; f <= fieldLocale; f++ {
		names = append(names, f.String())
	}
	if hasOrgs {
		names = append(names, fieldMemberships.String())
	}
	rows := csv.NewWriter(out)
	_ = rows.Write(names)
	return func(user exported) error { return rows.Write(user.cells()[:len(names)]) }
}

func jsonWriter(out *bufio.Writer, beforeFirst, beforeNext, after string) func(exported) error {
	before := beforeFirst
	return func(user exported) error {
		_, _ = out.WriteString(before)
		before = beforeNext
		if err := json.MarshalWrite(out, user); err != nil {
			return err
		}
		_, err := out.WriteString(after)
		return err
	}
}
