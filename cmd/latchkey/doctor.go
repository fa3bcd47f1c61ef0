package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/doctor"
)

func doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check an install from outside in, and say how to fix it",
		Long: `Check the settings, the database, the way from the issuer's URL to the server, the
proxy's headers, the clocks, mail, the admins and the clients. Run it with the
server's settings. It migrates nothing and sends no mail, and exits with 1 if a
check fails; warnings alone give 0.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			result := doctor.Run(cmd.Context(), os.Environ())
			var lines []string
			failures := 0
			for _, finding := range result.Findings {
				lines = append(lines, fmt.Sprintf("%-5s %-9s %s", finding.Status, finding.Check, finding.Message))
				if finding.Fix != "" {
					lines = append(lines, fmt.Sprintf("%16sFix: %s", "", finding.Fix))
				}
				if finding.Status == doctor.Fail {
					failures++
				}
			}
			if err := report(cmd, result, "%s", strings.Join(lines, "\n")); err != nil || result.OK {
				return err
			}
			return fmt.Errorf("%d of the checks failed", failures)
		},
	}
}
