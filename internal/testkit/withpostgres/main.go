// Withpostgres runs a command with TEST_DATABASE_URL set to a temporary cluster, so that all packages of one `go test`
// share that cluster instead of each starting its own.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "withpostgres:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return errors.New("name a command to run")
	}
	url, stop, err := testdb.Share()
	if err != nil {
		return err
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append(os.Environ(), "TEST_DATABASE_URL="+url)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	return errors.Join(cmd.Run(), stop())
}
