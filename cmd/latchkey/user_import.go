package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/internal/identity/transfer"
	"github.com/latchkey/latchkey/storage"
)

func userImport() *cobra.Command {
	var importer transfer.Importer
	var zone string
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Import users, with their ids and password hashes",
		Long: `Import users from CSV, JSON or JSON Lines; "-" reads standard input. Only an
email is required. If any row has a problem, all problems are listed and
nothing is imported. After an import, no registration becomes admin.`,
		Example: `  latchkey user import users.csv --dry-run
  latchkey user import - < users.jsonl`,
		Args: cobra.ExactArgs(1),
		RunE: onDatabase(func(cmd *cobra.Command, args []string, core *server.Core) (err error) {
			if importer.Zone, err = time.LoadLocation(zone); err != nil {
				return fmt.Errorf("--time-zone: %w; use a name such as Europe/Amsterdam", err)
			}
			importer.DB, importer.Hasher, importer.DefaultRole = core.DB, core.Accounts.Hasher, core.Config.DefaultRole
			return withSeekable(cmd.Context(), args[0], func(file *io.SectionReader) error {
				return runImport(cmd, importer, file)
			})
		}),
	}
	flags := cmd.Flags()
	flags.BoolVar(&importer.DryRun, "dry-run", false, "check everything and change nothing")
	flags.StringVar(&importer.Encoding, "encoding", "",
		"the file's encoding, such as windows-1250 (default: detect it)")
	flags.StringVar((*string)(&importer.DateOrder), "date-order", "", "dmy or mdy, for dates such as 01/02/2024")
	flags.StringVar(&zone, "time-zone", "UTC", "the zone of times that name none")
	return cmd
}

func runImport(cmd *cobra.Command, importer transfer.Importer, file *io.SectionReader) error {
	clearBar := func() {}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		bar := progressbar.NewOptions64(file.Size()+1, // not full until the users are stored
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription("Reading"),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetPredictTime(false))
		var shown int64
		clearBar = func() { _ = bar.Clear() }
		importer.Progress = func(read int64) {
			if read == shown {
				return
			}
			shown = read
			if _ = bar.Set64(read); read == file.Size() {
				progressbar.OptionThrottle(0)(bar)
				bar.Describe("Checking and storing")
			}
		}
	}
	importer.Problem = func(row int64, problem string) {
		clearBar()
		cmd.PrintErrf("row %d: %s\n", row, problem)
	}
	result, err := importer.Import(cmd.Context(), file)
	clearBar()
	if err != nil {
		if len(result.IgnoredColumns) > 0 {
			cmd.PrintErrf("Ignored columns: %q\n", result.IgnoredColumns)
		}
		return importFailure(cmd.Context(), err)
	}
	return report(cmd, result, "%s", describeImport(result))
}

func importFailure(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return errors.New("the import was interrupted; it stores all users or none")
	case errors.Is(err, storage.ErrUnavailable): // a commit may have arrived without its answer
		return fmt.Errorf("%w; the import stores all users or none", err)
	}
	return fmt.Errorf("nothing was imported: %w", err)
}

func describeImport(result transfer.Report) string {
	lines := []string{fmt.Sprintf("Users imported: %d", result.Users)}
	if result.DryRun {
		lines[0] = fmt.Sprintf("Dry run: nothing was changed. Users that can be imported: %d", result.Users)
	}
	note := func(applies bool, format string, args ...any) {
		if applies {
			lines = append(lines, fmt.Sprintf(format, args...))
		}
	}
	note(result.WithoutPassword > 0, "Without a password, so they must reset it to log in: %d", result.WithoutPassword)
	note(len(result.NewRoles) > 0, "New roles, without permissions: %s", strings.Join(result.NewRoles, ", "))
	note(len(result.IgnoredColumns) > 0, "Ignored columns: %q", result.IgnoredColumns)
	note(result.GuessedEncoding != "", "The file is not UTF-8 and was read as %s; --encoding names another.",
		result.GuessedEncoding)
	note(
		!result.HasAdmin, "There is no admin, and after an import no registration becomes one. Choose one with:\n  "+
			"latchkey role grant EMAIL admin")
	return strings.Join(lines, "\n")
}

// withSeekable opens a file for several passes. A pipe is first copied to a private temporary file.
func withSeekable(ctx context.Context, path string, use func(*io.SectionReader) error) (err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return use(io.NewSectionReader(file, 0, info.Size()))
		}
	}
	spool, err := os.CreateTemp("", "latchkey-import-*")
	if err != nil {
		return err
	}
	_ = os.Remove(spool.Name()) // where the system allows it, not even a crash leaves the hashes behind
	defer func() { _, _ = spool.Close(), os.Remove(spool.Name()) }()
	var size int64
	copied := make(chan error, 1)
	go func() { // reading a pipe cannot be interrupted
		var err error
		size, err = io.Copy(spool, io.LimitReader(file, transfer.MaxFileBytes+1))
		copied <- err
	}()
	select {
	case <-ctx.Done():
		return errors.New("interrupted; nothing was imported")
	case err := <-copied:
		if err != nil {
			return err
		}
		return use(io.NewSectionReader(spool, 0, size))
	}
}
