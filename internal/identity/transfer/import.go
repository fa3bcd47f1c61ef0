// Package transfer moves users into and out of the database, as CSV, JSON or JSON Lines.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// Importer adds all the users of a file, or none.
type Importer struct {
	DB     *storage.DB
	Hasher *password.Hasher
	// DefaultRole is for rows that say nothing of roles.
	DefaultRole string
	DryRun      bool

	// Encoding, DateOrder and Zone settle what a file leaves open. Each may be zero.
	Encoding  string
	DateOrder DateOrder
	Zone      *time.Location

	// Problem hears of each fault as it is found. It is required.
	Problem func(row int64, problem string)
	// Progress, if set, hears how many bytes have been read.
	Progress func(bytes int64)
}

// Report says what an import did, or in a dry run would do.
type Report struct {
	DryRun          bool     `json:"dry_run"`
	Users           int64    `json:"users"`
	WithoutPassword int64    `json:"without_password"`
	NewRoles        []string `json:"new_roles"`
	IgnoredColumns  []string `json:"ignored_columns"`
	// GuessedEncoding is set if the file is not UTF-8 and does not say what it is.
	GuessedEncoding string `json:"guessed_encoding,omitzero"`
	// HasAdmin says whether an enabled admin exists afterwards.
	HasAdmin bool `json:"has_admin"`
}

// run is one import.
type run struct {
	Importer
	staging  *storage.Staging
	report   Report
	roles    map[string]bool
	problems int64
}

// Import reads the file, checks it whole, and only then changes the database.
func (im Importer) Import(ctx context.Context, file *io.SectionReader) (Report, error) {
	switch {
	case file.Size() > MaxFileBytes:
		return Report{}, errors.New("the file is larger than 8 GiB: split it")
	case !slices.Contains([]DateOrder{"", DayFirst, MonthFirst}, im.DateOrder):
		return Report{}, errors.New("--date-order must be dmy or mdy")
	}
	text, guessed, err := detectEncoding(file, im.Encoding)
	if err != nil {
		return Report{}, err
	}
	if im.Progress == nil {
		im.Progress = func(int64) {}
	}
	r := &run{Importer: im, report: Report{DryRun: im.DryRun}, roles: map[string]bool{}}
	if guessed {
		r.report.GuessedEncoding = "windows-1252"
	}
	err = im.DB.WithStaging(ctx, func(ctx context.Context, staging *storage.Staging) error {
		r.staging = staging
		if err := r.stage(ctx, &source{file: file, encoding: text, columns: newColumns()}); err != nil {
			return err
		}
		if r.DryRun || r.problems > 0 {
			return r.check(ctx, staging.Reader())
		}
		return staging.Commit(ctx, r.store)
	})
	if errors.Is(err, storage.ErrDuplicate) {
		err = errors.New("a user took one of the file's emails or usernames meanwhile: import again to see which")
	}
	return r.report, err
}

func (r *run) fail(row int64, problem string) {
	r.problems++
	r.Problem(row, problem)
}

// stage reads the file, and finds all that is wrong within it.
func (r *run) stage(ctx context.Context, file *source) error {
	decode := file.decoder(r.Importer)
	err := file.each(r.Progress, func(row *record) error {
		if row.unreadable != "" {
			r.fail(row.row, row.unreadable)
			return ctx.Err()
		}
		user := decode.user(row)
		for _, problem := range row.problems {
			r.fail(row.row, problem)
		}
		r.count(user)
		return r.staging.Add(ctx, row.row, user, account.EncodedEmailKey(user.Email))
	})
	r.report.IgnoredColumns = slices.Sorted(slices.Values(file.columns.ignored))
	if err != nil {
		return err
	}
	if r.report.Users == 0 && r.problems == 0 {
		return errors.New("the file holds no users")
	}
	r.Progress(file.file.Size())
	return r.staging.Repeats(ctx, func(c storage.Clash) {
		r.fail(c.Row, fmt.Sprintf("%s is the same as in row %d", c.Field, c.With))
	})
}

func (r *run) count(user *storage.User) {
	r.report.Users++
	if user.PasswordHash == "" {
		r.report.WithoutPassword++
	}
	for _, name := range user.Roles {
		if len(r.roles) <= role.MaxRoles { // one too many is enough to refuse
			r.roles[name] = true
		}
		r.report.HasAdmin = r.report.HasAdmin || name == role.Admin && !user.Disabled
	}
}

// check compares the staged users with the database, and fails if any step has found a problem.
func (r *run) check(ctx context.Context, h storage.Handle) error {
	err := r.staging.Taken(ctx, func(c storage.Clash) {
		if c.Deleted {
			r.fail(c.Row, fmt.Sprintf("%s belonged to the deleted user %d, and is never used again", c.Field, c.With))
		} else {
			r.fail(c.Row, fmt.Sprintf("%s is taken by user %d", c.Field, c.With))
		}
	})
	if err != nil {
		return err
	}
	if r.problems > 0 {
		return fmt.Errorf("problems in the file: %d", r.problems)
	}
	existing, err := h.Roles().All(ctx)
	if err != nil {
		return err
	}
	for _, known := range existing {
		delete(r.roles, known.Name)
	}
	if r.report.NewRoles = slices.Sorted(maps.Keys(r.roles)); len(existing)+len(r.roles) > role.MaxRoles {
		return fmt.Errorf("with the file's roles there would be more than %d", role.MaxRoles)
	}
	if !r.report.HasAdmin {
		r.report.HasAdmin, err = h.UserRoles().HeldByEnabledUser(ctx, role.Admin)
	}
	return err
}

// store takes its locks in the order in which a registration takes them.
func (r *run) store(ctx context.Context, tx storage.Handle) error {
	if _, err := tx.Counters().Claim(ctx, storage.FirstUser); err != nil {
		return err
	}
	if _, err := role.Lock(ctx, tx); err != nil {
		return err
	}
	lastID, err := r.staging.LockIDs(ctx)
	if err != nil {
		return err
	}
	if err := r.check(ctx, tx); err != nil {
		return err
	}
	for _, name := range r.report.NewRoles {
		if err := tx.Roles().Put(ctx, name, storage.Words{}); err != nil {
			return err
		}
	}
	if err := r.staging.Insert(ctx, lastID); err != nil {
		return err
	}
	detail := fmt.Sprintf("users=%d new_roles=%d", r.report.Users, len(r.report.NewRoles))
	return audit.Record(ctx, tx, audit.Event{Action: audit.UsersImported, Detail: detail})
}
