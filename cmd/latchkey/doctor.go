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
		Short: "Check an installation for problems, and suggest fixes",
		Long: `Check the settings, the database, the issuer URL, the proxy's headers, the
clocks, mail, the admins and the clients. Run this command with the same settings
as the server. It does not migrate the database or send mail. The exit status is
1 if a check fails, and 0 otherwise, even if there are warnings.`,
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
