package config_test

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
)

func TestEveryBadSettingIsReportedAtOnce(t *testing.T) {
	_, err := config.Load([]string{
		"DATABASE_URL=mysql://root:hunter2hunter2@db/x", "LATCHKEY_SECRET=tooshort", "LATCHKEY_ADDR=:8080",
		"LATCHKEY_ACCESS_TTL=soon", "LATCHKEY_REFRESH_GRACE=1h", "BCRYPT_ROUNDS=3", "LATCHKEY_LOG_LEVEL=loud",
		"LATCHKEY_CORS_ORIGINS=https://a.example/path", "LATCHKEY_TRUSTED_PROXIES=proxy", "LATCHKEY_DEFAULT_ROLE=admin",
		"DEFAULT_USER_NAME=A", "DEFAULT_USER_EMAIL=a@example.com",
	}, config.ForServing)
	problems, _ := errors.AsType[config.Problems](err)
	want := []string{
		"BCRYPT_ROUNDS", "DATABASE_URL", "DEFAULT_USER_PASSWORD", "DEFAULT_USER_USERNAME", "LATCHKEY_ACCESS_TTL",
		"LATCHKEY_CORS_ORIGINS", "LATCHKEY_DEFAULT_ROLE", "LATCHKEY_ISSUER", "LATCHKEY_LOG_LEVEL",
		"LATCHKEY_REFRESH_GRACE",
		"LATCHKEY_SECRET", "LATCHKEY_TRUSTED_PROXIES",
	}
	if got := slices.Sorted(maps.Keys(problems)); !slices.Equal(got, want) {
		t.Fatalf("reported %v, want %v", got, want)
	}
	if text := err.Error(); strings.Contains(text, "hunter2") || strings.Contains(text, "tooshort") {
		t.Errorf("the report quotes a secret: %s", text)
	}
}

func TestOnlyCommandsThatUseKeysNeedTheSecret(t *testing.T) {
	environ := []string{"DATABASE_URL=postgres://db/latchkey"}
	if _, err := config.Load(environ, config.ForData); err != nil {
		t.Errorf("for data: %v", err)
	}
	if _, err := config.Load(environ, config.ForKeys); err == nil || !strings.Contains(err.Error(), "openssl rand") {
		t.Errorf("for keys: got %v, want the way to make a secret", err)
	}
}

func TestSecretFile(t *testing.T) {
	secret, path := strings.Repeat("s", 32), filepath.Join(t.TempDir(), "secret.txt")
	if err := os.WriteFile(path, []byte("\uFEFF"+secret+"\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load([]string{"LATCHKEY_SECRET_FILE=" + path, "LATCHKEY_ADRR=x"}, config.ForServing)
	if err != nil || cfg.Secret != secret {
		t.Fatalf("got %+v, %v", cfg, err)
	}
	if len(cfg.Warnings) != 1 || !strings.HasPrefix(cfg.Warnings[0], "LATCHKEY_ADRR ") {
		t.Errorf("warnings = %q, want one about the misspelt name", cfg.Warnings)
	}
	for _, environ := range [][]string{
		{"LATCHKEY_SECRET_FILE=" + path, "LATCHKEY_SECRET=" + secret}, {"LATCHKEY_SECRET_FILE=" + path + ".gone"},
	} {
		if _, err := config.Load(environ, config.ForServing); err == nil {
			t.Errorf("%q was accepted", environ)
		}
	}
}

func TestRivalsGenerateOneSecret(t *testing.T) {
	cfg := config.Config{DataDir: t.TempDir()}
	if _, err := cfg.SealingSecret(true); err == nil {
		t.Fatal("a secret was generated for a database that has sealed keys")
	}
	secrets := make([]string, 8)
	var rivals sync.WaitGroup
	for i := range secrets {
		rivals.Go(func() { secrets[i], _ = cfg.SealingSecret(false) })
	}
	rivals.Wait()
	if distinct := slices.Compact(secrets); len(distinct) != 1 || len(distinct[0]) < 32 {
		t.Errorf("got %d secrets, the first of %d characters", len(distinct), len(distinct[0]))
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "3600": time.Hour, "1h30m": 90 * time.Minute, "7d": 168 * time.Hour,
	} {
		if got, err := config.ParseDuration(text); got != want || err != nil {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "d", "-1s", "-5", "1.5d", "4000000000d", "9999999h", "7 days"} {
		if got, err := config.ParseDuration(text); err == nil {
			t.Errorf("%q = %v, want an error", text, got)
		}
	}
}

func TestTheSettingsPageListsEverySettingWithItsDefault(t *testing.T) {
	page, err := os.ReadFile("../../../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	settings := config.Settings()
	for _, setting := range settings {
		row := "\n| `" + setting.Name + "` |"
		if setting.Default != "" {
			row += " `" + setting.Default + "` |"
		}
		if !strings.Contains(string(page), row) {
			t.Errorf("no row starts with %q", row)
		}
	}
	if rows := strings.Count(string(page), "\n| `"); rows != len(settings) {
		t.Errorf("the page has %d rows for %d settings", rows, len(settings))
	}
}
