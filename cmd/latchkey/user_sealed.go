package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/internal/identity/userimport"
)

const passphraseFlag = "passphrase-file"

// readPassphrase returns the passphrase of a sealed export, or "" if the flag is not given.
func readPassphrase(cmd *cobra.Command, stdinIsTaken bool) (string, error) {
	flag := cmd.Flags().Lookup(passphraseFlag)
	switch path := flag.Value.String(); {
	case !flag.Changed:
		return "", nil
	case path == "": // This is probably an unset shell variable.
		return "", errors.New("--passphrase-file needs a file")
	case path == "-" && stdinIsTaken:
		return "", errors.New("standard input cannot hold both the users and the passphrase")
	default:
		return readFlagFile(passphraseFlag, path)
	}
}

func exportSealed(cmd *cobra.Command, core *server.Core, path string) error {
	if cmd.Flags().Changed("format") {
		return errors.New("a sealed export has one format: omit --format")
	}
	if path == "-" && term.IsTerminal(int(os.Stdout.Fd())) {
		return errors.New("a sealed export is not text: name a file, or redirect standard output")
	}
	passphrase, err := readPassphrase(cmd, false)
	if err != nil {
		return err
	}
	exporter := userimport.SealedExporter{
		DB: core.DB, OpenVault: core.OpenVault, Passphrase: passphrase, Issuer: core.Config.PublicURL(),
	}
	count, err := exportTo(cmd, path, exporter.Export)
	if err == nil {
		cmd.PrintErrf("Users exported and sealed: %d\nLeft out: %s.\n"+
			"To move roles, clients, upstreams, webhooks and hooks, run `latchkey dump` here, and `latchkey apply` "+
			"there before the import.\n", count, userimport.LeftOutOfSealed)
	}
	return err
}

// describeSealed formats the part of an import's summary that only a sealed export has.
func describeSealed(result userimport.Report) string {
	counts := result.Sealed
	return fmt.Sprintf("Authenticator apps: %d, with %d recovery codes\nPasskeys: %d\nConsents: %d\n"+
		"Permissions from `user link`: %d\nIDs of deleted users, which are never used again: %d",
		result.SecondFactors, counts.RecoveryCodes, counts.Passkeys, counts.Consents, counts.AllowedLinks,
		counts.DeletedUsers)
}
