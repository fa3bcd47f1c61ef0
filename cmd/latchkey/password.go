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

// readPassword prompts or reads standard input. There is no flag, because flags show up in ps and shell history.
func readPassword(cmd *cobra.Command) (string, error) {
	input := int(os.Stdin.Fd())
	if !term.IsTerminal(input) {
		const longestLine = 8 << 10 // longer than any valid password, so a truncated line is rejected
		line, err := bufio.NewReader(io.LimitReader(os.Stdin, longestLine)).ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return "", err
		}
		return strings.TrimRight(strings.TrimPrefix(line, "\uFEFF"), "\r\n"), nil
	}
	first, err := promptHidden(cmd, input, "Password: ")
	if err != nil {
		return "", err
	}
	again, err := promptHidden(cmd, input, "Again: ")
	if err == nil && again != first {
		err = errors.New("the passwords differ")
	}
	return first, err
}

// promptHidden reads without echo. It uses raw mode, so that Ctrl-C cancels the prompt and restores the terminal.
func promptHidden(cmd *cobra.Command, input int, prompt string) (string, error) {
	before, err := term.MakeRaw(input)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(input, before) }()
	typed, err := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{os.Stdin, cmd.ErrOrStderr()}, "").ReadPassword(prompt)
	if errors.Is(err, io.EOF) {
		return "", errors.New("cancelled")
	}
	return typed, err
}
