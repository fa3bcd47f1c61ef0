package userimport

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
)

const maxExamples = 5

// Report says what an import did, or in a dry run would do.
type Report struct {
	DryRun bool `json:"dry_run"`
	// Users is the sum of CanLogIn, MustReset and Closed.
	Users     int64 `json:"users"`
	CanLogIn  int64 `json:"can_log_in"`
	MustReset int64 `json:"must_reset"`
	Closed    int64 `json:"closed"`
	// WithoutPassword counts closed accounts too.
	WithoutPassword int64 `json:"without_password"`
	SkippedRows     int64 `json:"skipped_rows"`

	LeftBehind     []LeftBehind `json:"left_behind"`
	IgnoredColumns []string     `json:"ignored_columns"`
	Warnings       []string     `json:"warnings"`

	Sources       []Source         `json:"sources"`
	HashKinds     map[string]int64 `json:"hash_kinds"`
	WrappedHashes int64            `json:"wrapped_hashes"`
	SecondFactors int64            `json:"second_factors"`
	Identities    int64            `json:"identities"`
	NewRoles      []string         `json:"new_roles"`
	// PrivilegedRoles counts the users who get each role that has permissions here.
	PrivilegedRoles map[string]int64 `json:"privileged_roles"`
	// GuessedEncoding is set if a file is not UTF-8 and does not say what it is.
	GuessedEncoding string `json:"guessed_encoding,omitzero"`
	// HasAdmin says whether an enabled admin exists afterwards.
	HasAdmin bool `json:"has_admin"`
}

// LeftBehind is something that the files hold and that is not imported.
type LeftBehind struct {
	What string `json:"what"`
	Rows int64  `json:"rows"`
	// Examples are the first of those rows.
	Examples []string `json:"examples"`
}

// Source says what a file was recognised as.
type Source struct {
	File   string `json:"file"`
	Format string `json:"format"`
	System string `json:"system,omitzero"`
	// Joined says that it adds to the users of another file.
	Joined bool `json:"joined"`
}

// tally is a report while the files are read.
type tally struct {
	Report
	roles map[string]int64
	// needsSecret says that a hash needs the pepper or the Firebase keys.
	needsSecret bool
}

// copied returns a tally that counts on by itself.
func (t tally) copied() tally {
	t.roles, t.HashKinds = maps.Clone(t.roles), maps.Clone(t.HashKinds)
	t.LeftBehind, t.Warnings = slices.Clone(t.LeftBehind), slices.Clone(t.Warnings)
	return t
}

func (t *tally) leave(what string, example func() string) {
	i := slices.IndexFunc(t.LeftBehind, func(left LeftBehind) bool { return left.What == what })
	if i < 0 {
		i, t.LeftBehind = len(t.LeftBehind), append(t.LeftBehind, LeftBehind{What: what})
	}
	left := &t.LeftBehind[i]
	if left.Rows++; len(left.Examples) < maxExamples {
		left.Examples = append(left.Examples, example())
	}
}

func (t *tally) warn(warning string) {
	if warning != "" && !slices.Contains(t.Warnings, warning) {
		t.Warnings = append(t.Warnings, warning)
	}
}

// countNotes counts what a record leaves behind, which may be all of it.
func (t *tally) countNotes(all sources, r *record) {
	if r.leftOut != "" {
		t.leave(r.leftOut, func() string {
			if label := cmp.Or(r.label, r.first(fieldUsername), r.first(fieldID)); label != "" {
				return fmt.Sprintf("%s %.80q", all.place(r.line), label)
			}
			return all.place(r.line)
		})
		return
	}
	for _, note := range r.notes {
		t.leave(note, func() string { return all.place(r.line) })
	}
}

func (t *tally) count(user *arrival) {
	t.Users++
	switch {
	case user.Disabled:
		t.Closed++
	case user.hash.Hash == "":
		t.MustReset++
	default:
		t.CanLogIn++
	}
	if user.hash.Hash == "" {
		t.WithoutPassword++
	} else {
		t.HashKinds[user.hash.Kind]++
	}
	if user.hash.Fast {
		t.WrappedHashes++
	}
	if id, _ := password.SplitSecret(user.hash.Hash); id != "" {
		t.needsSecret = true
	}
	if user.totp != "" {
		t.SecondFactors++
	}
	t.Identities += int64(len(user.Identities))
	for _, warning := range user.warnings {
		t.warn(warning)
	}
	for _, name := range user.Roles {
		if _, known := t.roles[name]; known || len(t.roles) <= role.MaxRoles { // one too many is enough to refuse
			t.roles[name]++
		}
		t.HasAdmin = t.HasAdmin || name == role.Admin && !user.Disabled
	}
}

// describe says what the files are, and what their systems need beside them.
func (t *tally) describe(all sources, options HashOptions) {
	has := func(wanted *system) bool {
		return slices.ContainsFunc(all, func(s *source) bool { return s.system == wanted })
	}
	for _, s := range all {
		t.Sources = append(t.Sources, Source{
			File: s.name, Format: s.Format, System: s.system.name, Joined: s.joinBy != unknown,
		})
		if s.GuessedEncoding {
			t.GuessedEncoding = "windows-1252"
		}
		heeded := map[*system]bool{
			devise:      options.Pepper != "",
			auth0:       has(auth0Hashes) || s.gives(fieldHash),
			auth0Hashes: s.joinBy != unknown,
			supabase:    has(supabaseFactors) && has(supabaseIdentities),
			betterAuth:  len(all) > 1 || s.gives(fieldHash),
		}
		if !heeded[s.system] {
			t.warn(s.system.advice)
		}
	}
}
