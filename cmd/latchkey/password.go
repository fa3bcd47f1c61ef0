package main

import (
	"bufio"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// readPassword never takes a flag: arguments show up in ps and in shell history.
func readPassword(cmd *cobra.Command) (string, error) {
	input := int(os.Stdin.Fd())
	if !term.IsTerminal(input) {
		const longestLine = 8 << 10 // more than any password, so a cut line is refused as too long
		line, err := bufio.NewReader(io.LimitReader(os.Stdin, longestLine)).ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return "", err
		}
		return strings.TrimRight(strings.TrimPrefix(line, "\uFEFF"), "\r\n"), nil
	}
	first, err := askHidden(cmd, input, "Password: ")
	if err != nil {
		return "", err
	}
	again, err := askHidden(cmd, input, "Again: ")
	if err == nil && again != first {
		err = errors.New("the passwords differ")
	}
	return first, err
}

// askHidden uses raw mode, in which Ctrl-C ends the question and the terminal is restored.
func askHidden(cmd *cobra.Command, input int, prompt string) (string, error) {
	before, err := term.MakeRaw(input)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(input, before) }()
	answer, err := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{os.Stdin, cmd.ErrOrStderr()}, "").ReadPassword(prompt)
	if errors.Is(err, io.EOF) {
		return "", errors.New("cancelled")
	}
	return answer, err
}
