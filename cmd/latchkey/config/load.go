package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/caarlos0/env/v11"
)

const maxSecretFileBytes = 16 << 10

type Setting struct {
	Name, Default string
	Secret        bool
	field         string
}

func Settings() []Setting {
	var all []Setting
	for field := range reflect.TypeFor[Config]().Fields() {
		if name := field.Tag.Get("env"); name != "" && name != "-" {
			all = append(all, Setting{
				Name: name, Default: field.Tag.Get("envDefault"), Secret: field.Tag.Get("secret") != "",
				field: field.Name,
			})
		}
	}
	return all
}

// Problems maps each bad setting to what is wrong and how to fix it.
type Problems map[string]string

func (p Problems) add(name, format string, args ...any) {
	if _, known := p[name]; !known {
		p[name] = fmt.Sprintf(format, args...)
	}
}

func (p Problems) Error() string {
	var text strings.Builder
	text.WriteString("bad settings:")
	for _, name := range slices.Sorted(maps.Keys(p)) {
		fmt.Fprintf(&text, "\n  %s %s", name, p[name])
	}
	return text.String()
}

// Purpose decides which settings are required. Any setting that is given is always validated.
type Purpose int

// ForData requires neither the secret nor the issuer. ForKeys adds the secret, and ForServing the issuer.
const (
	ForData Purpose = iota
	ForKeys
	ForServing
)

// Load reads the settings from NAME=value pairs. An empty value counts as unset.
func Load(environ []string, purpose Purpose) (*Config, error) {
	values := env.ToMap(environ)
	maps.DeleteFunc(values, func(_, value string) bool { return value == "" })
	config, problems := &Config{Warnings: unknownNames(values)}, Problems{}
	var warning string
	if values["LATCHKEY_ADDR"], warning = chooseAddress(values); warning != "" {
		config.Warnings = append(config.Warnings, warning)
	}
	names := map[string]string{}
	for _, setting := range Settings() {
		names[setting.field] = setting.Name
		if setting.Secret {
			readSecretFile(values, setting.Name, problems)
		} else if value, ok := values[setting.Name]; ok {
			values[setting.Name] = strings.TrimSpace(value)
		}
	}
	parseErr := env.ParseWithOptions(config, env.Options{Environment: values})
	if all, failed := errors.AsType[env.AggregateError](parseErr); failed {
		for _, err := range all.Errors {
			bad, ok := errors.AsType[env.ParseError](err)
			if !ok {
				return nil, err
			}
			problems.add(names[bad.Name], "%s", bad.Err)
		}
	}
	config.check(purpose, problems)
	if len(problems) > 0 {
		return nil, problems
	}
	return config, nil
}

func readSecretFile(values map[string]string, name string, problems Problems) {
	path, ok := values[name+"_FILE"]
	if !ok {
		return
	}
	if _, both := values[name]; both {
		problems.add(name, "and %s_FILE are both set: unset one", name)
		return
	}
	secret, err := readSecret(path)
	if err != nil {
		problems.add(name, "cannot be read from %s_FILE: %s", name, err)
	}
	values[name] = secret
}

// readSecret reads a secret from a file, without the byte-order mark and line ending that editors add.
func readSecret(path string) (string, error) {
	file, err := os.Open(path) //nolint:gosec // the operator's own path
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	content, err := io.ReadAll(io.LimitReader(file, maxSecretFileBytes+1))
	if err != nil {
		return "", err
	}
	secret := strings.TrimRight(strings.TrimPrefix(string(content), "\uFEFF"), "\r\n")
	if secret == "" || len(content) > maxSecretFileBytes {
		return "", fmt.Errorf("%s must hold 1 to %d bytes", path, maxSecretFileBytes)
	}
	return secret, nil
}

func unknownNames(values map[string]string) (warnings []string) {
	settings := Settings()
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if strings.HasPrefix(name, "LATCHKEY_") && !slices.ContainsFunc(settings, func(s Setting) bool {
			return name == s.Name || s.Secret && name == s.Name+"_FILE"
		}) {
			warnings = append(warnings, name+" is not a setting and is ignored: check its spelling")
		}
	}
	return warnings
}
