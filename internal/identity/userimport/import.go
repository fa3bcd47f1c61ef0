// Package userimport moves users into the database from other systems' files, and out of it.
//
// The document package reads a file into entries. A source turns each into a
// record of facts, by the general rules and its system's own; a decoder makes a
// user of a record. Users wait in staging tables until all have been checked.
package userimport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const (
	// MaxFileBytes is the size of the largest file that can be imported.
	MaxFileBytes = document.MaxFileBytes
	// MaxFiles is how many files one import can have.
	MaxFiles = 10_000
)

// Importer adds all the users of some files, or none.
type Importer struct {
	DB     *storage.DB
	Hasher *password.Hasher
	// OpenVault is called only if there is something to seal.
	OpenVault func(context.Context) (*keys.Vault, error)
	// DefaultRole is for rows that say nothing of roles.
	DefaultRole string
	DryRun      bool

	// These settle what the files leave open. Each may be zero.
	Encoding    string
	DateOrder   DateOrder
	Zone        *time.Location
	HashOptions HashOptions
	// Mappings are FIELD=COLUMN, and Statuses VALUE=open or VALUE=closed.
	Mappings, Ignore, Statuses []string
	// DropSecondFactors takes users whose second factor cannot come with them.
	DropSecondFactors bool

	// SaveSkipped, if set, lets the good rows in without the bad ones, and saves the report of those.
	SaveSkipped func(write func(io.Writer) error) error
	// Problem hears of each fault as it is found. It is required.
	Problem func(place, problem string)
	// Progress, if set, hears how far each step has come.
	Progress func(step string, done, total int64)
}

// run is one import.
type run struct {
	*settings
	sources sources
	columns *columns
	staging *storage.Staging
	// transient seals what waits in the staging tables.
	transient *keys.Vault
	// ownerKinds has the first characters of the keys under which details wait.
	ownerKinds map[byte]bool

	tally    tally
	problems int64
	// bad has the problems of the rows to skip, by line. It is nil unless rows can be skipped.
	bad map[int64][]string
}

// Import reads the files, checks them whole, and only then changes the database.
func (im Importer) Import(ctx context.Context, files ...File) (Report, error) {
	r, err := im.open(files)
	if err != nil {
		return Report{}, err
	}
	err = im.DB.WithStaging(ctx, func(ctx context.Context, staging *storage.Staging) error {
		r.staging = staging
		if err := r.stage(ctx); err != nil || r.DryRun {
			return err
		}
		return r.store(ctx)
	})
	if errors.Is(err, storage.ErrDuplicate) {
		err = errors.New("a user took one of the file's emails or usernames meanwhile: import again to see which")
	}
	r.tally.IgnoredColumns = slices.Sorted(maps.Keys(r.columns.ignored))
	return r.tally.Report, err
}

func (im Importer) open(files []File) (r *run, err error) {
	if !slices.Contains([]DateOrder{"", DayFirst, MonthFirst}, im.DateOrder) {
		return nil, errors.New("--date-order must be dmy or mdy")
	}
	if im.Progress == nil {
		im.Progress = func(string, int64, int64) {}
	}
	r = &run{
		settings: &settings{Importer: im, now: time.Now(), groups: map[string]string{},
			secretID: password.NewSecretID()},
		tally:      tally{Report: Report{DryRun: im.DryRun, HashKinds: map[string]int64{}}, roles: map[string]int64{}},
		ownerKinds: map[byte]bool{},
	}
	if im.SaveSkipped != nil {
		r.bad = map[int64][]string{}
	}
	if r.statuses, err = parseStatuses(im.Statuses); err != nil {
		return nil, err
	}
	if r.columns, err = newColumns(im.Mappings, im.Ignore); err != nil {
		return nil, err
	}
	if r.transient, err = keys.NewTransientVault(); err != nil {
		return nil, err
	}
	for i, file := range files {
		s, err := openSource(file, i, im.Encoding, r.columns)
		if err != nil {
			return nil, inFile(len(files), file.Name, err)
		}
		r.sources, r.identitiesKnown = append(r.sources, s), r.identitiesKnown || s.system == supabaseIdentities
	}
	if err := r.sources.arrange(); err != nil {
		return nil, err
	}
	r.tally.describe(r.sources, im.HashOptions)
	return r, nil
}

// inFile names the file of an error, if there are several.
func inFile(files int, name string, err error) error {
	if err == nil || files == 1 {
		return err
	}
	return fmt.Errorf("%s: %w", name, err)
}

// fail notes a problem of a row that can be skipped.
func (r *run) fail(line int64, problem string) {
	if r.bad == nil || len(r.bad) >= maxSkipped && r.bad[line] == nil {
		r.stop(line, problem)
		return
	}
	r.bad[line] = append(r.bad[line], problem)
	r.Problem(r.sources.place(line), problem)
}

// stop notes a problem that ends the import, once all have been listed.
func (r *run) stop(line int64, problem string) {
	r.problems++
	r.Problem(r.sources.place(line), problem)
}

// stage reads the files, finds all that is wrong with them, and leaves in staging the users to store.
func (r *run) stage(ctx context.Context) error {
	if err := r.stageDetails(ctx); err != nil {
		return err
	}
	beforeUsers := r.tally.copied()
	err := r.eachUser(ctx, "Reading", func(row *record, user *arrival) error {
		for _, problem := range row.problems {
			if row.entry.Unbounded {
				r.stop(row.line, problem)
			} else {
				r.fail(row.line, problem)
			}
		}
		if r.tally.countNotes(r.sources, row); user == nil {
			return ctx.Err()
		}
		r.tally.count(user)
		return r.staging.Add(ctx, r.sealed(user))
	})
	if err != nil {
		return err
	}
	r.Progress("Checking", 0, 0)
	if err := r.findFaults(ctx); err != nil {
		return err
	}
	if len(r.bad) > 0 {
		r.tally = beforeUsers
		if err := r.skip(ctx); err != nil {
			return err
		}
	}
	if err := r.reportStrayDetails(ctx); err != nil {
		return err
	}
	if r.tally.Users == 0 {
		return errors.New("the file holds no users that can be imported")
	}
	return r.checkRoles(ctx, r.staging.Reader())
}

// sealed puts a user's secrets where they wait.
func (r *run) sealed(user *arrival) *storage.Incoming {
	if user.totp != "" {
		user.SealedTOTP = r.transient.Seal([]byte(user.totp), stagingLabel)
	}
	if user.hash.Fast {
		user.SealedFastHash = r.transient.Seal([]byte(user.hash.Hash), stagingLabel)
	}
	return &user.Incoming
}

// findFaults compares the staged users with each other, and fails if any step has found what cannot be skipped.
func (r *run) findFaults(ctx context.Context) error {
	err := r.staging.Repeats(ctx, func(c storage.Clash) {
		r.fail(c.Row, fmt.Sprintf("%s is the same as in %s", c.Field, r.sources.place(c.With)))
		if c.PartlyClosed && r.bad != nil { // skipping the closed one alone would open the account
			r.fail(c.With,
				fmt.Sprintf("%s is the same as in %s, and only one is closed", c.Field, r.sources.place(c.Row)))
		}
	})
	if err != nil {
		return err
	}
	if err := r.findTaken(ctx, r.fail); err != nil {
		return err
	}
	return errors.Join(r.verdict(), r.columns.check())
}

func (r *run) findTaken(ctx context.Context, found func(line int64, problem string)) error {
	return r.staging.Taken(ctx, func(c storage.Clash) {
		if c.Deleted {
			found(c.Row, fmt.Sprintf("%s belonged to the deleted user %d, and is never used again", c.Field, c.With))
		} else {
			found(c.Row, fmt.Sprintf("%s is taken by user %d", c.Field, c.With))
		}
	})
}

func (r *run) verdict() error {
	switch {
	case r.problems == 0:
		return nil
	case r.bad != nil:
		return fmt.Errorf("problems that cannot be skipped: %d (an open quote, a joined file, or over %d bad rows)",
			r.problems, maxSkipped)
	}
	return fmt.Errorf("problems in the file: %d", r.problems)
}
