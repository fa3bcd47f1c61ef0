package config

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// SecretPath is where a SQLite installation keeps its generated secret.
func (c *Config) SecretPath() string { return filepath.Join(c.DataDir, "secret") }

// SealingSecret returns LATCHKEY_SECRET, or else the secret in the data directory. If that file is missing, it is
// generated, unless the database already holds sealed data.
func (c *Config) SealingSecret(hasSealed bool) (string, error) {
	if c.Secret != "" {
		return c.Secret, nil
	}
	secret, err := readSecret(c.SecretPath())
	if !errors.Is(err, os.ErrNotExist) {
		return secret, err
	}
	if hasSealed {
		return "", fmt.Errorf("the database holds sealed keys, but %s is missing: "+
			"restore that file, or set LATCHKEY_SECRET", c.SecretPath())
	}
	if err := createFileAtomic(c.SecretPath(), rand.Text()+rand.Text()+"\n"); err != nil {
		return "", fmt.Errorf("cannot write the secret: %w", err)
	}
	return readSecret(c.SecretPath())
}

// createFileAtomic creates a file with all its content at once. If another process was first, its file is kept.
func createFileAtomic(path, content string) error {
	draft, err := os.CreateTemp(filepath.Dir(path), ".secret-*") // mode 0600
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	_, err = draft.WriteString(content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	// The directory entry must be on disk before anything is sealed. Errors are ignored: Windows cannot sync a folder.
	if folder, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = folder.Sync(), folder.Close()
	}
	return nil
}
