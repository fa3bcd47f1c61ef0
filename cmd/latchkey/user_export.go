package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/internal/identity/userimport"
)

func userExport() *cobra.Command {
	var format userimport.Format
	cmd := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Export all users with their password hashes",
		Long: `Export all users to FILE, or to standard output if FILE is omitted or "-".
FILE must not exist yet, and only you can read it afterwards.
"latchkey user import" can import the result.`,
		Example: `  latchkey user export users.csv
  latchkey user export --format jsonl | gzip > users.jsonl.gz`,
		Args: cobra.MaximumNArgs(1),
		RunE: onDatabase(func(cmd *cobra.Command, args []string, core *server.Core) (err error) {
			path, count := cmp.Or(append(args, "-")...), int64(0)
			write := func(out io.Writer) (err error) {
				count, err = userimport.Export(cmd.Context(), core.DB, out, cmp.Or(format, impliedFormat(cmd, path)))
				return err
			}
			if path == "-" {
				err = write(cmd.OutOrStdout())
			} else {
				err = writeNewFile(path, write)
			}
			if err == nil {
				cmd.PrintErrf("Users exported, with their password hashes: %d\nLeft out: %s.\n", count,
					userimport.LeftOut)
			}
			return err
		}),
	}
	cmd.Flags().StringVar((*string)(&format), "format", "",
		"csv, json or jsonl (default: from the file extension, otherwise csv)")
	return cmd
}

func impliedFormat(cmd *cobra.Command, path string) userimport.Format {
	switch ext := strings.ToLower(filepath.Ext(path)); {
	case ext == ".jsonl" || ext == ".ndjson":
		return userimport.JSONLines
	case ext == ".json" || ext != ".csv" && wantsJSON(cmd):
		return userimport.JSON
	}
	return userimport.CSV
}

// writeNewFile creates a file with mode 0600 atomically, so that a failure leaves no partial file.
func writeNewFile(path string, write func(io.Writer) error) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists: name a new file", path)
	}
	draft, err := os.CreateTemp(filepath.Dir(path), ".latchkey-export-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	if err := errors.Join(write(draft), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), path)
}
