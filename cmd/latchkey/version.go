package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/keys"
)

// release can be set at link time with -X main.release=v1.2.3.
var release string

func version() string {
	if release != "" {
		return release
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" && build.Main.Version != "(devel)" {
		return build.Main.Version
	}
	return "dev"
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			build := struct {
				Version     string `json:"version"`
				Go          string `json:"go"`
				RS256Signer string `json:"rs256_signer"`
			}{version(), runtime.Version(), keys.RS256Signer()}
			// Scripts read the version from this line by its position, so new facts go at the end of the line.
			return report(cmd, build, "latchkey %s (%s) signs RS256 with %s",
				build.Version, build.Go, build.RS256Signer)
		},
	}
}
